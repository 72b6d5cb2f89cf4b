"""Reading NetCDF through GDAL, with what the CF conventions say of missing data and of time."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._core.labelled import days_of
from ..._core.types import Array
from ..lazy import Box, Lazy
from ..picture import Metadata, Picture, Series, choose_series
from . import gdal_read
from .gdal_metadata import gdal


class _Unified(Lazy):
    """`pixels`, with `nodata` in place of the `others` that mean the same."""

    def __init__(self, pixels: Array, nodata: float, others: list[float]) -> None:
        super().__init__(pixels.shape, pixels.dtype)
        self.pixels, self.nodata, self.others = pixels, nodata, others

    def read(self, box: Box) -> Array:
        block = np.array(self.pixels[box])
        block[np.isin(block, np.array(self.others).astype(self.dtype))] = self.nodata
        return block


def _listed(text: str) -> list[str]:
    """GDAL writes a list in braces."""
    return re.findall(r"[^{},]+", text)


def _with_time(metadata: Metadata) -> Metadata:
    """GDAL makes bands of all further dimensions. One that counts time since some date is a stack."""
    tags = metadata.native.tags[0, None]
    names = _listed(tags.get("NETCDF_DIM_EXTRA", ""))
    timed = [name for name in names if " since " in tags.get(f"{name}#units", "") or name.lower() == "time"]
    values = {name: _listed(tags.get(f"NETCDF_DIM_{name}_VALUES", "")) for name in names}
    running = [name for name in names if len(values[name]) != 1]
    if "S" not in metadata.axes or not set(timed) & set(running):
        return metadata
    if len(running) > 1:
        note = f"Its dimensions {' and '.join(running)} are taken as bands. xarray can keep them apart."
        return replace(metadata, notes=(*metadata.notes, note))
    times = days_of(list(map(float, values[running[0]]))) if values[running[0]] else None
    return replace(metadata, axes="TYX", times=times, roles=(), channel_names=())


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with gdal() as rasterio, rasterio.open(path, driver="netCDF") as dataset:
        names = [name.rpartition(":")[2].strip("/") for name in dataset.subdatasets]
        names = names or [dataset.tags(1)["NETCDF_VARNAME"]] if dataset.count else names
    name = names[choose_series([(name, None) for name in names], series)]
    name = f'NETCDF:"{path}":{"/" * ("/" in name)}{name}'
    picture = gdal_read.read(path, "netCDF", 0, name)
    # GDAL turns the rows over. Without a georeference to record that, they must keep their order.
    config = {} if picture.metadata.native.place["transform"] else {"GDAL_NETCDF_BOTTOMUP": "NO"}
    picture = gdal_read.read(path, "netCDF", in_memory, name, **config)
    metadata, pixels = _with_time(picture.metadata), picture.pixels
    missing = list(map(float, _listed(metadata.native.tags[1, None].get("missing_value", ""))))
    if metadata.nodata is not None and set(missing) - {metadata.nodata}:
        pixels = _Unified(pixels, metadata.nodata, missing)
    extras = metadata.extras + (("other variables",) if len(names) > 1 else ())
    return replace(picture, pixels=pixels, metadata=replace(metadata, extras=extras))
