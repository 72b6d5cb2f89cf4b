"""Estimating the flat field of a plate, beside BaSiC where basicpy is installed."""

import contextlib
import time

import numpy as np
from scipy import ndimage

import napari_restore as nr

from .common import table

FIELDS, EDGE, OFFSET = 100, 1024, 100


def plate(random):
    """Fields of cells on a dim background, and the flat that they were taken through."""
    y, x = np.mgrid[-1 : 1 : EDGE * 1j, -1 : 1 : EDGE * 1j]
    flat = (1 + 0.2 * ((y + 0.1) ** 2 + (x - 0.2) ** 2)) ** -2
    flat /= flat.mean()
    images = np.empty((FIELDS, EDGE, EDGE), "u2")
    for image in images:
        cells = ndimage.gaussian_filter(random.normal(size=(EDGE // 8,) * 2), 2) > 0.1
        light = 60 + random.uniform(300, 3000) * ndimage.gaussian_filter(1.0 * cells, 0.7)
        image[:] = OFFSET + random.poisson(np.kron(light, np.ones((8, 8))) * flat)
    return images, flat


def ours(images):
    return nr.restore(images, noise="none", flat="auto", dtype="float32").flat


def tools():
    found = {"napari-restore": ours}
    with contextlib.suppress(ImportError):
        from basicpy import BaSiC

        def basic(images, darkfield):
            model = BaSiC(get_darkfield=darkfield)
            model.fit(images)
            model.transform(images)
            return np.asarray(model.flatfield)

        found["BaSiC"] = lambda images: basic(images, False)
        found["BaSiC with its dark field"] = lambda images: basic(images, True)
    return found


def report():
    (images, flat), rows = plate(np.random.default_rng(0)), []
    for name, tool in tools().items():
        tool(images[:8, :256, :256])
        start = time.perf_counter()
        found = tool(images)
        seconds = time.perf_counter() - start
        rows.append([name, f"{100 * np.std(found / found.mean() - flat) / flat.std():.1f}", f"{seconds:.1f}"])
    return table(["tool", "% of the shading left in the flat", "seconds"], rows)
