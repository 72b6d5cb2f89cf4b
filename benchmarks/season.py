"""Peak memory for a year of 70 dates in four bands, from scenes' folders to a cube, at two sizes."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from .common import table
from .memory import measured

DATES, BANDS = 70, (2, 3, 4, 5)
COMMAND = "run in out.nc --stack --noise none --mask QA_PIXEL --mask-bits 3 --clouds --fill-holes all"


def field(random, edge, width):
    coarse = ndimage.gaussian_filter(random.normal(size=(edge // 4 + 1,) * 2), width / 4)
    return np.kron(coarse / coarse.std(), np.ones((4, 4)))[:edge, :edge]


def deliver(folder, edge):
    """Write a folder for each scene. A third is clouded, and the quality band misses the rims."""
    random = np.random.default_rng(0)
    soil, growth = field(random, edge, 6), field(random, edge, 12)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    for k in range(DATES):
        name = (
            f"LC08_L2SP_013032_{datetime.date(2021, 1, 1) + datetime.timedelta(5 * k):%Y%m%d}_20220101_02_T1"
        )
        cloud, green = (
            np.maximum(field(random, edge, 30) - random.uniform(-0.5, 2), 0),
            np.sin(np.pi * k / DATES),
        )
        planes = {
            f"SR_B{band}": random.normal(
                600 * band + 60 * soil + (band - 4) * 300 * green * (1 + 0.2 * growth) + 3000 * cloud, 10
            )
            for band in BANDS
        }
        (folder / "in" / name).mkdir(parents=True)
        for band, plane in (planes | {"QA_PIXEL": 8 * (cloud > 0.1)}).items():
            path = folder / "in" / name / f"{name}_{band}.TIF"
            with rasterio.open(
                path, "w", "GTiff", edge, edge, 1, dtype="uint16", tiled=True, compress="DEFLATE", **place
            ) as file:
                file.write(plane.clip(0).astype("u2"), 1)


def report():
    row = [f"`{COMMAND}`"]
    for edge in 400, 1265:
        with tempfile.TemporaryDirectory() as folder:
            deliver(Path(folder), edge)
            row.append(measured(COMMAND, folder))
    return table(["command", "400 x 400", "1265 x 1265"], [row])
