"""Warm times as ratios to a peer in the same run."""

import statistics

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
    time = statistics.median(mine for mine, _ in pairs)
    return [
        job,
        f"{time:.3f}",
        peer_name,
        f"{statistics.median(mine / theirs for mine, theirs in pairs):.2f}",
    ]


def on_cores(count, image, method):
    with dask.config.set(num_workers=count):
        nr.restore(image, method)


def report():
    clean, rows = data.camera(), []
    floats = clean.astype(np.float32) / 255
    tv = "100 steps of scikit-image's TV", lambda: denoise_tv_chambolle(floats, eps=0, max_num_iter=100)
    for method in "l0tv", "idt", "ogs", "auto":
        kind = "salt_pepper" if method == "ogs" else "random_valued"
        image = nr.degrade(clean, **{kind: 0.3})[0]
        job = f"{method}, 512 x 512, 30% {kind.replace('_', ' ')}"
        rows.append(ratio(job, lambda i=image, m=method, k=kind: nr.restore(i, m, noise=k), *tv))
    holed, mask = nr.degrade(floats, missing=0.5)
    biharmonic = "biharmonic inpainting", lambda: inpaint_biharmonic(holed, mask)
    rows.append(
        ratio(
            "jsm, half the pixels missing",
            lambda: nr.restore(holed, "jsm", noise="none", mask=mask),
            *biharmonic,
        )
    )
    small, large = frame(2048), frame(6480)
    median = "SciPy's 3 x 3 median", lambda: ndimage.median_filter(small, 3)
    rows.append(ratio("auto, hot pixels, 2048 x 2048", lambda: nr.restore(small), *median))
    rows.append(
        ratio(
            "the same, ten times the pixels",
            lambda: nr.restore(large),
            "2048 x 2048",
            lambda: nr.restore(small),
        )
    )
    dense = nr.degrade(np.tile(clean, (4, 4)), random_valued=0.3)[0]
    for title, image, method in (
        ("auto, hot pixels, 6480 x 6480", large, "auto"),
        ("l0tv, 2048 x 2048", dense, "l0tv"),
    ):
        one, two = (lambda n=n, i=image, m=method: on_cores(n, i, m) for n in (1, 2))
        rows.append(ratio(f"{title}, on one core", one, "two cores", two))
    return table(["job", "seconds", "beside", "ratio of times"], rows)
