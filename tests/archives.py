"""A short season, as an archive delivers it."""

from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

DAYS = np.array([0, 16, 32, 64, 80])
DATES = np.datetime64("2021-05-01") + DAYS
CLOUD = np.s_[20:40, 20:40]
PLACE = rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)


def ground(band):
    fields = ndimage.gaussian_filter(np.random.default_rng(band).normal(size=(2, 64, 64)), (0, 4, 4))
    return np.rint(3000 + 5000 * fields[0] + np.multiply.outer(DAYS, 8 + 20 * fields[1])).astype("u2")


def geotiff(name, planes, transform=PLACE, crs="EPSG:32633", nodata=None, **by_band):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    planes = planes.reshape(-1, *planes.shape[-2:])
    with rasterio.open(name, "w", "GTiff", *planes.shape[::-1], crs, transform, planes.dtype, nodata) as file:
        file.write(planes)
        for key, values in by_band.items():
            setattr(file, key, values)


def deliver(are_extents_alike=True, folder="in"):
    """A folder for each scene. The third has a cloud, which its quality band marks."""
    for k, date in enumerate(DATES.tolist()):
        name, start = f"LC08_L2SP_013032_{date:%Y%m%d}_20210901_02_T1", 0 if are_extents_alike else 2 * k
        place, part = (
            PLACE * PLACE.translation(start, 0),
            np.s_[:, start : None if are_extents_alike else start + 56],
        )
        cloud = np.zeros((64, 64), bool)
        cloud[CLOUD] = k == 2
        for band in 4, 5:
            geotiff(
                f"{folder}/{name}/{name}_SR_B{band}.TIF",
                (ground(band)[k] + np.uint16(9000) * cloud)[part],
                place,
            )
        geotiff(f"{folder}/{name}/{name}_QA_PIXEL.TIF", (64 - 56 * cloud[part]).astype("u1"), place)
        Path(f"{folder}/{name}/{name}_MTL.txt").write_text("GROUP = LANDSAT_METADATA_FILE")
