"""Warm times as ratios to a peer in the same run."""

import dask
import numpy as np
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic

import napari_restore as nr

from .common import frame, seconds, table


def ratio(job, ours, peer_name, peer):
    ours(), peer()
    pairs = [(seconds(ours), seconds(peer)) for _ in range(5)]
    time, share = np.median([(mine, mine / theirs) for mine, theirs in pairs], axis=0)
    return [job, f"{time:.3f}", peer_name, f"{share:.2f}"]


def restoring(image, method="auto", **keywords):
    return lambda: nr.restore(image, method, **keywords)


def on_cores(count, call):
    def limited():
        with dask.config.set(num_workers=count):
            call()

    return limited


def report():
    clean, rows = data.camera(), []
    floats = clean.astype(np.float32) / 255
    tv = "100 steps of scikit-image's TV", lambda: denoise_tv_chambolle(floats, eps=0, max_num_iter=100)
    for method in "l0tv", "idt", "ogs", "auto":
        kind = "salt_pepper" if method == "ogs" else "random_valued"
        ours = restoring(nr.degrade(clean, **{kind: 0.3})[0], method, noise=kind)
        rows.append(ratio(f"{method}, 512 x 512, 30% {kind.replace('_', ' ')}", ours, *tv))

    holed, mask = nr.degrade(floats, missing=0.5)
    biharmonic = "biharmonic inpainting", lambda: inpaint_biharmonic(holed, mask)
    jsm = restoring(holed, "jsm", noise="none", mask=mask)
    rows.append(ratio("jsm, half the pixels missing", jsm, *biharmonic))

    hot = frame(2048)
    small, large = restoring(hot), restoring(frame(6480))
    median = "SciPy's 3 x 3 median", lambda: ndimage.median_filter(hot, 3)
    rows.append(ratio("auto, hot pixels, 2048 x 2048", small, *median))
    rows.append(ratio("the same, ten times the pixels", large, "2048 x 2048", small))

    dense = restoring(nr.degrade(np.tile(clean, (4, 4)), random_valued=0.3)[0], "l0tv")
    for title, call in ("auto, hot pixels, 6480 x 6480", large), ("l0tv, 2048 x 2048", dense):
        rows.append(ratio(f"{title}, on one core", on_cores(1, call), "two cores", on_cores(2, call)))
    return table(["job", "seconds", "beside", "ratio of times"], rows)
