"""Peak memory on the formats that other libraries decode, for two sizes of file."""

import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil

from .common import frame, table
from .memory import measured

EDGE = 1024
#: How many planes of that edge a file holds.
COUNTS = 64, 576


def vendor_files():
    """The tests have writers for the makers' formats."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    return importlib.import_module("vendor_files")


def write_nd2(path, plane, count):
    vendor_files().write_nd2(path, (count, *plane.shape), [plane] * count)


def write_czi(path, plane, count):
    vendor_files().write_czi(path, [({"T": k}, plane) for k in range(count)])


def write_lif(path, plane, count):
    vendor_files().write_lif(path, (count, 1, *plane.shape), [plane] * count)


def through_gdal(driver, **options):
    """A writer of one scene, in which the planes lie side by side."""

    def write(path, plane, count):
        side, source = round(count**0.5), path.with_name("source.tif")
        place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 4e5, 0, -10, 5e6)}
        with rasterio.open(source, "w", "GTiff", side * EDGE, side * EDGE, 1, dtype="int16", **place) as file:
            for row in range(side):
                window = (row * EDGE, (row + 1) * EDGE), (0, side * EDGE)
                file.write(np.tile(plane, side).astype("i2"), 1, window=window)
        rasterio.shutil.copy(source, path, driver, **options)

    return write


WRITERS = {
    "ND2": ("in.nd2", write_nd2),
    "CZI": ("in.czi", write_czi),
    "LIF": ("in.lif", write_lif),
    "JPEG 2000": ("in.jp2", through_gdal("JP2OpenJPEG", QUALITY=100, REVERSIBLE="YES")),
    "NetCDF": ("in.nc", through_gdal("netCDF", FORMAT="NC4")),
}


def report():
    plane, rows = frame(EDGE), []
    for title, (name, write) in WRITERS.items():
        rows.append([title])
        for count in COUNTS:
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder, name), plane, count)
                rows[-1].append(measured(f"run {name} out.zarr", folder))
    return table(["format", *(f"{count * plane.nbytes / 2**30:.2g} GiB image" for count in COUNTS)], rows)
