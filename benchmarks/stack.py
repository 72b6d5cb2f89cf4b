"""Peak memory on long stacks and on a cube, from file to file. It needs 40 GB of disk, and takes long."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

from napari_restore._simulate import landscapes

from .common import table
from .memory import measured

#: Each stack's shape and dtype, and the flags of its run.
RUNS = (
    ((500, 256, 256), "uint16", ""),
    ((5000, 256, 256), "uint16", ""),
    ((64, 1024, 1024), "uint16", "--psf widefield:1.3,0.52,1.515,0.2,0.08,0.08"),
    ((128, 2048, 2048), "float32", "--sigma auto --channel-axis 0"),
    ((512, 2048, 2048), "float64", "--sigma auto"),
)


def frames(shape, dtype):
    """A drifting scene, in eight draws of photon noise, with hot pixels that stay put."""
    random, (count, edge, _) = np.random.default_rng(0), shape
    light = np.tile(data.cell()[:512, :512] / 4, (4, 4))[:edge, :edge]
    draws, hot = 100 + 2 * random.poisson(light, (8, edge, edge)), random.random((edge, edge)) < 0.002
    for k in range(count):
        yield (np.roll(draws[k % 8], k // 8, axis=1) + 800 * hot).astype(dtype)


def bands(shape, dtype):
    """The sample cube, repeated, in eight draws of noise."""
    (count, edge, _), random = shape, np.random.default_rng(0)
    draws = random.normal(0, 100, (8, edge, edge))
    for k, band in enumerate(landscapes.cube(count)[0]):
        noise = np.roll(draws[k % 8], 7 * k, axis=1)
        yield (np.pad(band, (0, edge - len(band)), "symmetric") + noise).astype(dtype)


def report():
    rows = []
    for shape, dtype, flags in RUNS:
        planes = (bands if "--channel-axis" in flags else frames)(shape, dtype)
        size, command = np.prod(shape) * np.dtype(dtype).itemsize / 2**30, f"run in.tif out.zarr {flags}"
        title = f"{' x '.join(map(str, shape))} {dtype}, {size:.2g} GiB"
        with tempfile.TemporaryDirectory() as folder:
            tifffile.imwrite(Path(folder, "in.tif"), planes, shape=shape, dtype=dtype, bigtiff=True)
            rows.append([title, f"`{command.strip()}`", measured(command, folder)])
    return table(["stack", "command", "memory and time"], rows)
