"""Peak memory on long stacks, from file to file. It needs 40 GB of disk, and takes long."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

from .common import table
from .memory import measured

#: Each stack's shape and dtype, and the flags of its run.
RUNS = (
    ((500, 256, 256), "uint16", ""),
    ((5000, 256, 256), "uint16", ""),
    ((512, 2048, 2048), "float64", "--sigma auto"),
)


def frames(shape, dtype):
    """A drifting scene, in eight draws of photon noise, with hot pixels that stay put."""
    random, (count, edge, _) = np.random.default_rng(0), shape
    light = np.tile(data.cell()[:512, :512] / 4, (4, 4))[:edge, :edge]
    draws, hot = 100 + 2 * random.poisson(light, (8, edge, edge)), random.random((edge, edge)) < 0.002
    for k in range(count):
        yield (np.roll(draws[k % 8], k // 8, axis=1) + 800 * hot).astype(dtype)


def report():
    rows = []
    for shape, dtype, flags in RUNS:
        with tempfile.TemporaryDirectory() as folder:
            tifffile.imwrite(
                Path(folder, "in.tif"), frames(shape, dtype), shape=shape, dtype=dtype, bigtiff=True
            )
            size, command = (
                np.prod(shape) * np.dtype(dtype).itemsize / 2**30,
                f"run in.tif out.zarr {flags}".strip(),
            )
            rows.append(
                [
                    f"{' x '.join(map(str, shape))} {dtype}, {size:.2g} GiB",
                    f"`{command}`",
                    measured(command, folder),
                ]
            )
    return table(["stack", "command", "memory and time"], rows)
