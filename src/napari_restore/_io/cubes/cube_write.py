"""Writing a cube piece by piece. xarray writes its coordinates, and each band is a variable."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from ..._core.types import Array
from .. import derived, views
from ..hdf5 import PatientFile
from ..lazy import Reordered, boxes
from ..picture import Metadata, library
from . import coordinates
from .cube_read import BANDS

#: More bands than this are one variable, with a dimension for them.
_MOST_VARIABLES = 16
_CHUNK = 512


class _Variable(NamedTuple):
    name: str
    dimensions: list[str]
    pixels: Array
    attributes: dict[str, Any]

    @property
    def chunks(self) -> tuple[int, ...]:
        return (*[1] * (len(self.dimensions) - 2), *(min(n, _CHUNK) for n in self.pixels.shape[-2:]))

    def pieces(self) -> Iterator[tuple[Any, Array]]:
        for box in boxes(self.pixels.shape, self.pixels.dtype.itemsize, self.chunks):
            yield box, np.ma.getdata(self.pixels[box])


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    library("rioxarray", "geo")
    if "Y" not in metadata.axes or dtype.kind not in "iuf" or dtype.str[1:] == "f2":
        raise ValueError(f"A cube cannot hold {dtype.name} of shape {shape}. Write to a plain .zarr.")


def _nodata(pixels: Array, metadata: Metadata) -> Any:
    """Return the nodata value in the type of the `pixels`, or None if that cannot hold it."""
    dtype, nodata = pixels.dtype, metadata.nodata
    fits = nodata is not None and (dtype.kind == "f" or np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max)
    return dtype.type(nodata) if fits else None


def _contents(pixels: Array, metadata: Metadata) -> tuple[Any, list[_Variable]]:
    """Return a `Dataset` with the coordinates, and the variables that go with them."""
    dataset, axes = coordinates.as_dataset(tuple(pixels.shape), metadata), metadata.axes
    order = sorted(range(len(axes)), key=lambda k: ("YX".find(axes[k]), axes[k] in "CS"))
    pixels, dimensions = Reordered(pixels, order), [coordinates.dimensions_for(axes)[k] for k in order]
    count = pixels.shape[-3] if "band" in dimensions else 1
    facts, names = (
        derived.facts_of(metadata, count).for_bands(count, metadata.packing),
        metadata.channel_names,
    )

    def attributes(band: int) -> dict[str, Any]:
        keys = {"units": "units", "scales": "scale_factor", "offsets": "add_offset"}
        own = {
            keys[name]: each[band]
            for name, each in facts.by_band.items()
            if name in keys and each[band] is not None
        }
        placed = (
            dict.fromkeys(["grid_mapping", "coordinates"], "spatial_ref") if "spatial_ref" in dataset else {}
        )
        return {k: v for k, v in facts.tags.get((band + 1, None), {}).items() if k[0] != "_"} | own | placed

    wanted = [re.sub(r"^(?=\d)|^$", "band_", re.sub(r"\W", "_", name, flags=re.ASCII)) for name in names]
    if 1 < count <= _MOST_VARIABLES and len(set(wanted) - {*dimensions, "spatial_ref"}) == count:
        plain = [each for each in dimensions if each != "band"]
        variables = [
            _Variable(
                name,
                plain,
                views.channel(pixels, pixels.ndim - 3, k),
                attributes(k) | {"band_name": names[k]},
            )
            for k, name in enumerate(wanted)
        ]
    else:
        if (
            len({(own.get("scale_factor"), own.get("add_offset")) for own in map(attributes, range(count))})
            > 1
        ):
            raise ValueError("Bands with scales of their own need names to be variables. Write to .tif.")
        variables = [
            _Variable(attributes(0).get("NETCDF_VARNAME", "image"), dimensions, pixels, attributes(0))
        ]
        dataset = dataset.assign_coords(band=list(names)) if count > 1 and len(names) == count else dataset
    for each in variables:
        each.attributes.pop("NETCDF_VARNAME", None)
    own = {k: v for k, v in facts.tags.get((0, None), {}).items() if re.fullmatch(r"[A-Za-z]\w*", k)}
    return dataset.assign_attrs(
        own | {"Conventions": "CF-1.8", BANDS: " ".join(each.name for each in variables)}
    ), variables


def write_netcdf(path: Path, pixels: Array, metadata: Metadata) -> None:
    dataset, variables = _contents(pixels, metadata)
    path.write_bytes(dataset.to_netcdf(engine="h5netcdf"))
    with PatientFile(path, "r+") as raw, library("h5netcdf", "geo").File(raw, "r+") as file:
        for each in variables:
            sizes = zip(each.dimensions, each.pixels.shape, strict=True)
            file.dimensions.update({name: size for name, size in sizes if name not in file.dimensions})
            stored = {"chunks": each.chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
            target = file.create_variable(
                each.name,
                each.dimensions,
                pixels.dtype.newbyteorder("="),
                fillvalue=_nodata(pixels, metadata),
                **stored,
            )
            # As bytes a text is NetCDF's char, which every reader knows.
            target.attrs.update(
                {
                    k: np.bytes_(v) if isinstance(v, str) and v and v.isascii() else v
                    for k, v in each.attributes.items()
                }
            )
            for box, block in each.pieces():
                raw.raise_error()
                target[box] = block
    raw.raise_error()


def write_zarr(path: Path, pixels: Array, metadata: Metadata) -> None:
    """It is of version 2 and compressed with zlib, which any build of GDAL reads."""
    dataset, variables = _contents(pixels, metadata)
    zlib = {"id": "zlib", "level": 1}
    encoding = {name: {"compressors": None} for name in dataset.coords}
    dataset.to_zarr(path, zarr_format=2, consolidated=False, encoding=encoding)
    for each in variables:
        attributes = each.attributes | {"_ARRAY_DIMENSIONS": each.dimensions}
        if "spatial_ref" in dataset:  # GDAL looks for the coordinate system here.
            attributes["_CRS"] = {"wkt": dataset.rio.crs.to_wkt()}
        target = zarr.open_group(path, mode="r+").create_array(
            each.name,
            shape=each.pixels.shape,
            dtype=pixels.dtype.newbyteorder("="),
            chunks=each.chunks,
            compressors=zlib,
            fill_value=_nodata(pixels, metadata),
            attributes=attributes,
        )
        for box, block in each.pieces():
            target[box] = block
    zarr.consolidate_metadata(path)
