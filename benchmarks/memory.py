"""Peak memory of the commands, on uint16 images ten times apart in size. It needs about 12 GB of disk."""

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tifffile
import zarr

from .common import frame, table

# A child inherits its parent's peak, so a small process of its own starts each command.
GAUGE = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "napari_restore", *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""
COMMANDS = (
    "run in.zarr out.zarr --defects mask.zarr",
    "run in.tif out.tif --defects mask.tif",
    "diagnose in.tif",
    "degrade in.zarr bad.zarr --hot 0.01 --defects truth.zarr",
    "compare in.zarr out.zarr",
)


def write_inputs(folder, edge):
    tile, count = frame(512), math.ceil(edge / 512)
    tifffile.imwrite(
        folder / "in.tif", (tile for _ in range(count**2)), shape=(edge, edge), dtype="u2", tile=tile.shape
    )
    array = zarr.create_array(folder / "in.zarr", shape=(edge, edge), dtype="u2", chunks=tile.shape)
    band = tile[:, [column % 512 for column in range(edge)]]
    for top in range(0, edge, 512):
        array[top : top + 512] = band[: edge - top]


def report():
    rows = {command: [f"`{command}`"] for command in COMMANDS}
    for edge in 10_362, 32_768:
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), edge)
            for command, row in rows.items():
                words = [sys.executable, "-c", GAUGE, *command.split()]
                start = time.perf_counter()
                peak = json.loads(subprocess.check_output(words, cwd=folder))
                row.append(f"{peak:.0f} MiB, {time.perf_counter() - start:.0f} s")
                if peak > 1024:
                    raise SystemExit(f"`{command}` took {peak:.0f} MiB, which is over 1 GiB.")
    return table(["command", "0.2 GiB image", "2 GiB image"], list(rows.values()))
