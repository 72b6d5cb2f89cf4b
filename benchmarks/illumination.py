"""Estimating the flat field of a plate, beside BaSiC where basicpy is installed."""

import contextlib
from functools import partial

import dask.array as da
import numpy as np
from scipy import ndimage

import napari_restore as nr

from .common import table, warm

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


def ours(images, corrects):
    """A lazy result corrects nothing until it is computed."""
    source = images if corrects else da.from_array(images, (1, -1, -1), name=False)
    return nr.restore(source, noise="none", flat="auto", dtype="float32").flat


def tools():
    found = {"napari-restore": ours}
    with contextlib.suppress(ImportError):
        from basicpy import BaSiC

        def basic(images, corrects, darkfield):
            model = BaSiC(get_darkfield=darkfield)
            model.fit(images)
            if corrects:
                model.transform(images)
            return np.asarray(model.flatfield)

        found["BaSiC"] = partial(basic, darkfield=False)
        found["BaSiC with its dark field"] = partial(basic, darkfield=True)
    return found


def report():
    (images, flat), rows = plate(np.random.default_rng(0)), []
    for name, tool in tools().items():
        (found, fitting), (_, whole) = (warm(partial(tool, images, corrects)) for corrects in (False, True))
        left = np.std(found / found.mean() - flat) / flat.std()
        rows.append([name, f"{100 * left:.1f}", f"{fitting:.1f}", f"{whole:.1f}"])
    return table(["tool", "% of the shading left", "seconds to estimate", "seconds to correct too"], rows)
