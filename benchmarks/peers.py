"""Time against quality, beside the tools that users have now."""

import astroscrappy
import cv2
import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_restore as nr
from napari_restore._simulate import samples as _samples

from .common import METHODS, psnr, table, warm

HEADINGS = "tool", "PSNR", "% of sound pixels changed", "seconds", "Mpixel/s"


def race(title, clean, damaged, calls):
    rows = []
    for name, call in calls.items():
        result, time = warm(call, 1 if "FSR" in name else 3)
        harmed = np.mean((result != damaged)[damaged == clean])
        speed = f"{time:.3f}", f"{clean.size / time / 1e6:.2f}"
        rows.append([name, f"{psnr(clean, result):.1f}", f"{100 * harmed:.2f}", *speed])
    return f"**{title}**\n\n{table(HEADINGS, rows)}"


def switching_median(image, threshold):
    """The rule of ImageJ's Remove Outliers, for bright and dark ones."""
    median = ndimage.median_filter(image, 3)
    return np.where(np.abs(image - median.astype(float)) > threshold, median, image)


def cosmics(image):
    return astroscrappy.detect_cosmics(image, gain=1, readnoise=0)[1]


def hot_pixels():
    clean, image = (
        np.block([list(stack[:3]), list(stack[3:6]), list(stack[6:])]) for stack in _samples.puncta(9)
    )
    best = max(
        np.geomspace(20, 2000, 25), key=lambda threshold: psnr(clean, switching_median(image, threshold))
    )
    calls = {
        "auto": lambda: nr.restore(image).image,
        "3 x 3 median": lambda: ndimage.median_filter(image, 3),
        "switching median, tuned on the clean image": lambda: switching_median(image, best),
        "astroscrappy (bright defects only)": lambda: cosmics(image),
    }
    return race("Hot and dead pixels: the fluorescence sample, 1152 x 1152", clean, image, calls)


def fsr(image, mask):
    out = np.zeros_like(image)
    cv2.xphoto.inpaint(image, (~mask).astype(np.uint8), out, cv2.xphoto.INPAINT_FSR_FAST)
    return np.where(mask, out, image)


def gaps():
    clean = _samples.cells()[0] // 16
    rows, columns = np.indices(clean.shape)
    mask = (rows + 0.12 * columns) % 33 < columns / 50
    image = np.where(mask, 0, clean).astype(np.uint8)
    calls = {
        "auto": lambda: nr.restore(image, noise="none", mask=mask).image,
        "biharmonic inpainting": lambda: inpaint_biharmonic(image.astype(float), mask),
        "GDAL's fillnodata": lambda: fillnodata(image.astype(np.float32), (~mask).astype(np.uint8)),
        "OpenCV's FSR (fast)": lambda: fsr(image, mask),
    }
    return race("Scan gaps up to 10 pixels wide: the cells sample, 512 x 512", clean, image, calls)


def impulses(kind):
    clean = data.camera()
    image = nr.degrade(clean, **{kind: 0.3})[0]
    calls = {method: lambda method=method: nr.restore(image, method).image for method in METHODS}
    calls["5 x 5 median"] = lambda: ndimage.median_filter(image, 5)
    return race(f"30% {kind.replace('_', ' ')}: scikit-image's camera, 512 x 512", clean, image, calls)


def report():
    return "\n\n".join([hot_pixels(), gaps(), impulses("salt_pepper"), impulses("random_valued")])
