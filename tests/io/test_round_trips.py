"""Random images from any format to any other. The format's own library writes and reads them."""

import h5py
import mrcfile
import numpy as np
import pytest
import rasterio
import tifffile
import xarray
import zarr
from astropy.io import fits
from helpers import command
from numpy.testing import assert_array_equal

from napari_restore._tiling import store

pytestmark = pytest.mark.usefixtures("in_folder")
DTYPES = "u1", "u2", "i2", "i4", "f4", "f8"
NAMES = {"T": "time", "Z": "z", "C": "channel", "S": "channel", "Y": "y", "X": "x"}


def draw(random, orders, dtypes=DTYPES):
    """Pixels, with a different length along each axis, and their axes."""
    axes = str(random.choice(orders))
    sizes = {"T": 2, "Z": 5, "C": int(random.choice([1, 6])), "S": 7, "Y": 37, "X": 50}
    values = 60 + random.normal(0, 5, [sizes[axis] for axis in axes])
    return values.astype(random.choice(dtypes)), axes


def as_tiff(random):
    pixels, axes = draw(random, ["YX", "ZYX", "TCYX", "YXS", "SYX"])
    samples = {"planarconfig": "contig" if axes == "YXS" else "separate"} if "S" in axes else {}
    tifffile.imwrite(
        "in.tif",
        pixels,
        photometric="minisblack",
        compression=random.choice([None, "lzw", "zlib", "zstd", "packbits"]),
        tile=(16, 32) if random.random() < 0.5 else None,
        byteorder=random.choice(["<", ">"]),
        metadata={"axes": axes},
        **samples,
    )
    return "in.tif", pixels


def as_ome(random):
    pixels, axes = draw(random, ["ZYX", "CZYX", "ZCYX", "TZCYX"])
    metadata = {"axes": axes, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("in.ome.tif", pixels, photometric="minisblack", metadata=metadata)
    return "in.ome.tif", pixels


def as_geotiff(random):
    pixels, _ = draw(random, ["SYX", "CYX"])
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "nodata": 0}
    options = {"compress": random.choice(["lzw", "deflate", "lerc"]), "dtype": pixels.dtype}
    options["interleave"] = random.choice(["band", "pixel"])
    with rasterio.open("in.tif", "w", "GTiff", 50, 37, len(pixels), **place, **options) as file:
        file.write(pixels)
    return "in.tif", pixels


def as_zarr(random):
    pixels, axes = draw(random, ["YX", "YXC", "CYX", "XY", "YZX", "TYXC"])
    array = xarray.DataArray(pixels, dims=[NAMES[axis] for axis in axes], name="image")
    array.to_zarr("in.zarr", zarr_format=int(random.choice([2, 3])), consolidated=False)
    return "in.zarr", pixels


def as_hdf5(random):
    pixels, axes = draw(random, ["YX", "ZYX", "YXC", "TCYX"])
    with h5py.File("in.h5", "w") as file:
        dataset = file.create_dataset("a/b", data=pixels, compression=random.choice([None, "gzip", "lzf"]))
        for dim, axis in zip(dataset.dims, axes, strict=True):
            dim.label = NAMES[axis]
    return "in.h5", pixels


def as_fits(random):
    pixels, _ = draw(random, ["YX", "ZYX"])
    packed = pixels.dtype.kind != "f" and random.random() < 0.5
    (fits.CompImageHDU if packed else fits.PrimaryHDU)(pixels).writeto("in.fits")
    return "in.fits", pixels


def as_mrc(random):
    pixels, _ = draw(random, ["YX", "ZYX"], ("u2", "i2", "f4"))
    mrcfile.write("in.mrc", pixels, voxel_size=2.5)
    return "in.mrc", pixels


def from_zarr(path):
    node = zarr.open(path, mode="r")
    return (node if isinstance(node, zarr.Array) else node["0"])[...]


def from_hdf5(path):
    with h5py.File(path) as file:
        return file["a/b" if "a" in file else "data"][...]


READERS = {
    "out.tif": tifffile.imread,
    "out.ome.tif": tifffile.imread,
    "out.zarr": from_zarr,
    "out.ome.zarr": from_zarr,
    "out.h5": from_hdf5,
    "out.fits": lambda path: fits.getdata(path, ignore_blank=True),
    "out.npy": np.load,
}


def by_length(pixels):
    """With the axes in one order, whichever a format prefers."""
    pixels = np.squeeze(pixels)
    return pixels.transpose(np.argsort(pixels.shape))


@pytest.mark.parametrize("output", READERS)
@pytest.mark.parametrize("write", [as_tiff, as_ome, as_geotiff, as_zarr, as_hdf5, as_fits, as_mrc])
@pytest.mark.parametrize("seed", range(2))
def test_every_pixel_arrives(seed, write, output, monkeypatch):
    name, pixels = write(np.random.default_rng([seed, *output.encode()]))
    if seed % 2:
        monkeypatch.setattr(store, "IN_MEMORY", 0)
    command(f"run {name} {output} --noise none --tile-size 32")
    found = READERS[output](output)
    assert found.dtype.str[1:] == pixels.dtype.str[1:]
    assert_array_equal(by_length(found), by_length(pixels))
