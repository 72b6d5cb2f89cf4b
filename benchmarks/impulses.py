"""Every method on dense impulses, in quality and in time."""

import numpy as np
from scipy import ndimage
from skimage import data

import napari_restore as nr

from .common import METHODS, psnr, table, warm

KINDS = "salt_pepper", "random_valued"


def report():
    clean, rows = data.camera(), []
    calls = {method: lambda image, method=method: nr.restore(image, method).image for method in METHODS}
    for name, call in (calls | {"5 x 5 median": lambda image: ndimage.median_filter(image, 5)}).items():
        rows.append([name])
        for image in (nr.degrade(clean, **{kind: 0.3})[0] for kind in KINDS):
            result, time = warm(lambda call=call, image=image: call(image))
            harmed = np.mean((result != image)[image == clean])
            rows[-1].append(f"{psnr(clean, result):.1f} dB, {100 * harmed:.2f}%, {time:.2f} s")
    return table(["method", *(kind.replace("_", " ") for kind in KINDS)], rows)
