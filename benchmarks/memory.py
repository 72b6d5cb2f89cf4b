"""Peak memory on uint16 images ten times apart in size. It needs about 16 GB of disk."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import tifffile
import zarr

from .common import frame, table

# A child inherits its parent's peak, so a small process of its own starts each command.
GAUGE = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print([usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), usage.ru_utime + usage.ru_stime])
"""
COMMANDS = (
    "run in.zarr out.zarr --defects mask.zarr",
    "run in.tif out.tif --defects mask.tif",
    "run in.zarr flat.zarr --stripes columns",
    "diagnose in.tif",
    "degrade in.zarr bad.zarr --hot 0.01 --defects truth.zarr",
    "compare in.zarr out.zarr",
    "compare in.zarr out.zarr --metrics psnr",
)
LAZY = """
import dask.array as da, napari_restore as nr
nr.restore(da.from_zarr("in.zarr"), stripes="columns").image.to_zarr("lazy.zarr")
"""


def write_inputs(folder, edge):
    tile, count = frame(512), math.ceil(edge / 512)
    tifffile.imwrite(
        folder / "in.tif", (tile for _ in range(count**2)), shape=(edge, edge), dtype="u2", tile=tile.shape
    )
    array = zarr.create_array(folder / "in.zarr", shape=(edge, edge), dtype="u2", chunks=tile.shape)
    band = tile[:, [column % 512 for column in range(edge)]]
    for top in range(0, edge, 512):
        array[top : top + 512] = band[: edge - top]


def measured(command, folder):
    return measured_python(["-m", "napari_restore", *command.split()], folder)


def measured_python(arguments, folder):
    """The peak in MiB, and the processor's time over all cores."""
    words = [sys.executable, "-c", GAUGE, *arguments]
    peak, time = json.loads(subprocess.check_output(words, cwd=folder))
    return f"{peak:.0f} MiB{' (over 1 GiB)' * (peak > 1024)}, {time:.0f} s"


def report():
    rows = {command: [f"`{command}`"] for command in COMMANDS}
    lazy = ['`restore(dask_array, stripes="columns").image.to_zarr(...)`']
    for edge in 10_362, 32_768:
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), edge)
            for command, row in rows.items():
                row.append(measured(command, folder))
            lazy.append(measured_python(["-c", LAZY], folder))
    return table(["command", "0.2 GiB image", "2 GiB image"], [*rows.values(), lazy])
