"""Warm times as ratios to a peer in the same run."""

from functools import partial
from itertools import islice

import dask.array
import numpy as np
from algotom.prep.removal import remove_stripe_based_sorting
from scipy import ndimage
from skimage import data
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic, richardson_lucy

import napari_restore as nr
from napari_restore._jobs.deconvolve import richardson_lucy as deconvolve
from napari_restore._kernels.blur import Blur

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

    movie = np.random.default_rng(0).poisson(300, (400, 128, 128)).astype("u2")
    movie[:, ::23, ::29] += 900
    frames = "SciPy's 3 x 3 median", lambda: ndimage.median_filter(movie, (1, 3, 3))
    rows.append(ratio("auto, fixed hot pixels, 400 frames of 128 x 128", restoring(movie), *frames))

    striped, wide = (nr.degrade(frame(edge).astype("f4"), stripe_offsets=30)[0] for edge in (2048, 4096))
    destripe, larger = (restoring(image, stripes="auto", noise="none") for image in (striped, wide))
    sorting = "algotom's sorting filter", lambda: remove_stripe_based_sorting(striped)
    rows.append(ratio("destriping, 2048 x 2048", destripe, *sorting))
    rows.append(ratio("the same, four times the pixels", larger, "2048 x 2048", destripe))

    psf = nr.psf.gaussian(2)
    blurred = nr.degrade(floats, psf=psf, poisson=500)[0]
    steps = nr.restore(blurred, psf=psf).recipe.resolved[0][0].damage.records["deconvolve"][0].steps
    lucy = f"{steps} steps of scikit-image's `richardson_lucy`", lambda: richardson_lucy(blurred, psf, steps)
    rows.append(ratio(f"deconvolving, 512 x 512, {steps} steps", restoring(blurred, psf=psf), *lucy))

    light, everywhere = blurred + np.float32(1e-3), np.ones(blurred.shape, bool)
    sharpen = partial(
        deconvolve.in_plane, light, everywhere, Blur(psf.astype("f4"), light.shape), ~everywhere
    )
    rows.append(
        ratio(
            "its steps alone, with no diagnosis or denoising", lambda: list(islice(sharpen(), steps)), *lucy
        )
    )

    ssim = (
        "scikit-image's SSIM alone",
        lambda: structural_similarity(hot, hot // 2, gaussian_weights=True, data_range=4095),
    )
    rows.append(ratio("`compare`, 2048 x 2048", lambda: nr.compare(hot, hot // 2), *ssim))

    dense = restoring(nr.degrade(np.tile(clean, (8, 8)), random_valued=0.3)[0], "l0tv")
    dim = restoring(np.random.default_rng(0).poisson(hot / 20), sigma="auto")
    jobs = {"auto, hot pixels, 6480 x 6480": large, "l0tv, 4096 x 4096": dense, "denoising, 2048 x 2048": dim}
    quarters = dask.array.from_array(hot, 1024)
    jobs["SciPy's median on four tiles, for comparison"] = quarters.map_blocks(
        ndimage.median_filter, 3
    ).compute
    for title, call in jobs.items():
        rows.append(ratio(f"{title}, on one core", on_cores(1, call), "two cores", on_cores(2, call)))
    return table(["job", "seconds", "beside", "ratio of times"], rows)
