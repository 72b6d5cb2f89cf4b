"""All that GDAL knows of a raster beside its pixels, and giving it to another."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import tifffile

from ..picture import library
from . import geo, side_xml

#: GDAL would take 5% of the machine's memory for decoded blocks. This holds a row of tiles of a wide scene.
_CACHE = 2**28
#: These describe how a file is stored, or have a field of their own.
_NOT_CARRIED = "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "RPC", "GEOLOCATION"
_BY_BAND = "descriptions", "scales", "offsets", "units"


@contextlib.contextmanager
def gdal(**config: str) -> Iterator[Any]:
    """rasterio, within our memory, and quiet about images that have no place."""
    rasterio = library("rasterio", "geo")
    if "GDAL_CACHEMAX" not in os.environ and rasterio.env.get_gdal_config("GDAL_CACHEMAX") > _CACHE:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE)
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning, module="rasterio")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, **config):
        yield rasterio


@dataclass(frozen=True)
class GdalFacts:
    #: Keywords of `rasterio.open`: those that place the raster, and those that say how it is stored.
    place: dict[str, Any] = field(default_factory=dict)
    storage: dict[str, Any] = field(default_factory=dict)
    #: By band (0 for the whole) and domain.
    tags: dict[tuple[int, str | None], dict[str, str]] = field(default_factory=dict)
    by_band: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    colour_table: dict[int, tuple[int, ...]] | None = None
    overviews: tuple[int, ...] = ()
    cloud_optimised: bool = False
    #: By band, the XML of its class names and its attribute table, which rasterio does not reach.
    classes: dict[int, tuple[str, ...]] = field(default_factory=dict)

    def for_bands(self, count: int, packing: tuple[float, float] | None) -> "GdalFacts":
        """Return the facts of `count` bands, in which those of one date repeat. A `packing` holds for all."""
        own = max([1, *(band for band, _ in self.tags), *map(len, self.by_band.values())])
        by_band = self.by_band | ({"scales": packing[:1], "offsets": packing[1:]} if packing else {})
        tags = {
            (each, domain): items
            for (band, domain), items in self.tags.items()
            for each in (range(band, count + 1, own) if band else [0])
        }
        by_band = {name: tuple(islice(cycle(values), count)) for name, values in by_band.items()}
        return replace(self, tags=tags, by_band=by_band)

    def give_to(self, dataset: Any) -> None:
        for (band, domain), tags in self.tags.items():
            dataset.update_tags(band, domain, **tags)
        for name, values in self.by_band.items():
            setattr(dataset, name, values)
        if self.colour_table:
            dataset.write_colormap(1, self.colour_table)


def _storage(dataset: Any) -> dict[str, Any]:
    structure, (rows, columns) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    codec = structure.get("COMPRESSION", "NONE")
    lossless = codec in ("NONE", "LZW", "DEFLATE", "ZSTD", "LZMA", "PACKBITS") or codec.startswith("LERC")
    options = {"compress": codec if lossless else "DEFLATE", "predictor": structure.get("PREDICTOR", 1)}
    tiled = columns != dataset.width or (rows == columns and not rows % 16)
    options |= {"tiled": tiled, "blockysize": rows} | ({"blockxsize": columns} if tiled else {})
    with Path(dataset.name).open("rb") as file:
        head = file.read(4)
    return options | {
        "endianness": "BIG" if head[:2] == b"MM" else "LITTLE",
        "bigtiff": "YES" if b"+" in head else "IF_SAFER",
    }


def facts_of(dataset: Any, stored: bool = True) -> GdalFacts:
    points, their_crs = dataset.gcps
    place = {"crs": dataset.crs or their_crs, "gcps": points or None, "rpcs": dataset.rpcs}
    place["transform"] = None if dataset.transform.is_identity else dataset.transform
    tags = {}
    for band in range(dataset.count + 1):
        for domain in None, *dataset.tag_namespaces(band):
            if domain not in _NOT_CARRIED and not str(domain).startswith("xml:"):
                # The statistics are those of the damaged pixels. The other two are update_tags' own keywords.
                items = dataset.tags(band, domain).items()
                tags[band, domain] = {
                    k: v for k, v in items if not k.startswith("STATISTICS_") and k not in ("bidx", "ns")
                }
    by_band = {name: getattr(dataset, name) for name in _BY_BAND}
    by_band = {
        name: values
        for name, values in by_band.items()
        if any(v not in (None, int(name == "scales")) for v in values)
    }
    return GdalFacts(
        place,
        _storage(dataset) if stored and dataset.driver == "GTiff" else {},
        tags,
        by_band,
        dataset.colormap(1) if dataset.colorinterp[0].name == "palette" else None,
        tuple(dataset.overviews(1)) if dataset.driver == "GTiff" else (),
        dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG",
        side_xml.classes_in(files_of(dataset)) if stored else {},
    )


def files_of(dataset: Any) -> list[str]:
    """Some releases of GDAL list a side file that they have yet to write."""
    return [name for name in dataset.files if Path(name).exists()]


def as_tags(facts: GdalFacts, count: int) -> geo.Tags:
    """The tags that GDAL writes for these `facts`, in a GeoTIFF of `count` bands."""
    with gdal() as rasterio, rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", width=1, height=1, count=count, dtype="uint8", **facts.place
        ) as copy:
            GdalFacts(tags=facts.tags, by_band=facts.by_band).give_to(copy)
        with tifffile.TiffFile(io.BytesIO(memory.read())) as tiff:
            return geo.tags_of(tiff.pages[0])


def from_tags(tags: geo.Tags, count: int) -> GdalFacts:
    """The inverse of `as_tags`."""
    samples: dict[str, Any] = (
        {"shape": (1, 1, count), "planarconfig": "contig"} if count > 1 else {"shape": (1, 1)}
    )
    options = {"dtype": "u1", "photometric": "minisblack", "metadata": None, "software": False, **samples}
    tifffile.imwrite(buffer := io.BytesIO(), extratags=geo.as_extratags(tags), **options)
    with gdal() as rasterio, rasterio.MemoryFile(buffer.getvalue()) as memory, memory.open() as dataset:
        facts = facts_of(dataset, stored=False)
    kept = {
        key: {k: v for k, v in items.items() if not k.startswith("TIFFTAG_")}
        for key, items in facts.tags.items()
    }
    return GdalFacts(facts.place, tags=kept, by_band=facts.by_band)


def in_words(tags: geo.Tags) -> dict[str, Any]:
    """The CRS as WKT and the affine transform, for readers that know no GeoTIFF. Empty without rasterio."""
    if not geo.has_rasterio() or not any(code in geo.PLACING for code, *_ in tags):
        return {}
    place = from_tags(tags, 1).place
    return {
        "crs": place["crs"] and place["crs"].to_wkt(),
        "transform": place["transform"] and list(place["transform"])[:6],
    }
