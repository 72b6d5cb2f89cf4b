"""Each job beside the tool that a user would otherwise pick, on clean images with simulated damage.

A job takes a clean image and a generator. It returns the truth, the damaged image, our call, and for each
peer the calls with all the settings that are tried.
"""

import itertools
from functools import partial
from importlib.util import find_spec

import astroscrappy
import cv2
import numpy as np
from algotom.prep import removal
from rasterio.fill import fillnodata
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic, richardson_lucy

import napari_restore as nr
from napari_restore._core.checks import check_layout
from napari_restore._core.layout import Tile
from napari_restore._core.values import absent
from napari_restore._io import registry
from napari_restore._simulate import samples

from .common import psnr, seconds, table

EDGE = 512


def clean_images(folder):
    """The middle of the first plane of each image, from 0 to 1."""
    planes = [samples.cells()[0], ndimage.gaussian_filter(samples.puncta(1)[0][0].astype(float), 0.8)]
    planes.append(samples.scene()[0][70:-70, 70:-70])
    if folder:
        pictures = (
            registry.read(path, lazy=True) for path in sorted(folder.iterdir()) if registry.format_of(path)
        )
        planes = [middle_of(picture) for picture in pictures]
        planes = [plane for plane in planes if min(plane.shape) >= 64 and np.ptp(plane) > 0]
    if not planes:
        raise SystemExit(
            f"{folder} holds no image with 64 x 64 pixels or more, and no nodata, in its middle."
        )
    return [(plane - plane.min()) / np.ptp(plane) for plane in (np.asarray(each, float) for each in planes)]


def middle_of(picture):
    layout = check_layout(picture.pixels.shape, picture.channel_axis, picture.plane_axes)
    (height, width), plane = layout.plane_shape, next(layout.planes())
    top, left = max(height - EDGE, 0) // 2, max(width - EDGE, 0) // 2
    block = picture.pixels[
        layout.at(Tile(plane, top, min(top + EDGE, height), left, min(left + EDGE, width)))
    ]
    block = layout.unpack(block)[0]
    return np.where(absent(block, picture.metadata.nodata), np.nan, block)


def repaired(image, **keywords):
    return lambda: nr.restore(image, **keywords).image


def outlier_rule(image, threshold):
    """That of ImageJ's Remove Outliers, for bright ones."""
    median = ndimage.median_filter(image, 3)
    return np.where(image - median > threshold, median, image)


def cosmics(image):
    return astroscrappy.detect_cosmics(image, gain=1, readnoise=0)[1]


def hot_pixels(clean, random):
    truth = random.poisson(50 + 1000 * clean).astype("f4")
    image = truth + (random.random(truth.shape) < 0.005) * np.rint(100 * 40 ** random.random(truth.shape))
    rule = [partial(outlier_rule, image, threshold) for threshold in np.geomspace(30, 1000, 12)]
    return (
        truth,
        image,
        repaired(image),
        {"ImageJ's outlier rule, tuned": rule, "astroscrappy": [partial(cosmics, image)]},
    )


def cosmic_rays(clean, random):
    truth = random.poisson(50 + 1000 * clean).astype("f4")
    image = truth.copy()
    for start in random.uniform(10, np.array(truth.shape) - 10, (truth.size // 4000, 2)):
        angle, steps = random.uniform(0, np.pi), np.arange(random.integers(2, 10))
        image[tuple((start + np.outer(steps, [np.sin(angle), np.cos(angle)])).astype(int).T)] += (
            random.integers(500, 5000)
        )
    return truth, image, repaired(image, noise="cosmic_rays"), {"astroscrappy": [partial(cosmics, image)]}


def fsr(image, mask):
    out = np.zeros(image.shape, "u1")
    cv2.xphoto.inpaint(image.astype("u1"), (~mask).astype("u1"), out, cv2.xphoto.INPAINT_FSR_FAST)
    return np.where(mask, out, image)


def scan_gaps(clean, _):
    (rows, columns), truth = np.indices(clean.shape), np.rint(255 * clean).astype("f4")
    mask = (rows + 0.12 * columns) % 33 < columns / 50
    image = np.where(mask, 0, truth)
    peers = {
        "GDAL's fillnodata": [lambda: fillnodata(image.copy(), (~mask).astype("u1"))],
        "biharmonic inpainting": [partial(inpaint_biharmonic, image, mask)],
        "OpenCV's FSR (fast)": [partial(fsr, image, mask)],
    }
    return truth, image, repaired(image, noise="none", mask=mask), peers


def stripes(clean, random):
    truth = (100 + 1000 * clean).astype("f4")
    offsets = random.normal(0, 30, truth.shape[1]).astype("f4")
    image = truth + offsets - offsets.mean()
    filters = [partial(removal.remove_stripe_based_sorting, image, size) for size in (5, 11, 31)]
    filters += [partial(removal.remove_stripe_based_normalization, image, sigma) for sigma in (2, 5, 15, 40)]
    filters += [
        partial(removal.remove_stripe_based_wavelet_fft, image, *each)
        for each in itertools.product((2, 4, 5), (1, 3, 10))
    ]
    return truth, image, repaired(image, stripes="auto"), {"algotom's best filter, tuned": filters}


def stabilised_bm3d(counts):
    import bm3d

    rooted = 2 * np.sqrt(counts + 3 / 8)
    return np.square(bm3d.bm3d(rooted / rooted.max(), 1 / rooted.max()) * rooted.max() / 2) - 1 / 8


def photon_noise(clean, random):
    image = random.poisson(truth := 1 + 30 * clean).astype("f4")
    peers = {
        "a Gaussian, tuned": [partial(ndimage.gaussian_filter, image, s) for s in np.geomspace(0.5, 5, 12)]
    }
    if find_spec("bm3d"):
        peers["BM3D after Anscombe's transform"] = [partial(stabilised_bm3d, image)]
    return truth, image, repaired(image, sigma="auto"), peers


def lucy(image, psf, steps):
    """With a mirrored margin, as it leaves a rim without one."""
    return richardson_lucy(np.pad(image, 32, "symmetric"), psf, steps, clip=False)[32:-32, 32:-32]


def blur(clean, random):
    truth, psf = 2 + 500 * clean, nr.psf.gaussian(2)
    image = random.poisson(ndimage.convolve(truth, psf)).astype("f4")
    stops = [partial(lucy, image, psf, steps) for steps in (2, 4, 8, 16, 32, 64)]
    return truth, image, repaired(image, psf=psf), {"Richardson-Lucy, stopped at its best": stops}


def scored(truth, image, calls):
    """The PSNR of the best of the `calls`, its time, and the share of the good pixels that it changed."""
    results = [call() for call in calls]
    best, good = max(range(len(calls)), key=lambda k: psnr(truth, results[k])), image == truth
    harm = np.mean(np.abs(results[best] - image)[good] > 1e-3) if good.mean() > 0.5 else np.nan
    return psnr(truth, results[best]), seconds(calls[best]), 100 * harm


def report(folder=None):
    images, rows = clean_images(folder), []
    for job in hot_pixels, cosmic_rays, scan_gaps, stripes, photon_noise, blur:
        figures = {}
        for seed, clean in enumerate(images):
            truth, image, ours, peers = job(clean, np.random.default_rng(seed))
            for name, calls in ({"ours": [ours]} | peers).items():
                figures.setdefault(name, []).append(scored(truth, image, calls))
        own = np.array(figures.pop("ours"))
        for name, theirs in figures.items():
            (a, b), (c, d), (e, f) = np.mean([own, theirs], axis=1).T
            wins = np.sum(own[:, 0] > np.array(theirs)[:, 0])
            harm = "" if np.isnan(e) else f"{e:.3f} / {f:.3f}"
            title = job.__name__.replace("_", " ")
            rows.append(
                [title, name, f"{a:.1f} / {b:.1f}", f"{wins} of {len(images)}", f"{c:.3f} / {d:.3f}", harm]
            )
    return table(["job", "other tool", "PSNR", "we lead on", "seconds", "% of good pixels changed"], rows)
