"""The metadata of an image that is made from another: of some of its channels, or on another grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.types import Floats
from .gdal import geo
from .gdal.gdal_metadata import GdalFacts, as_tags, from_tags
from .picture import GDAL_METADATA, Metadata


def facts_of(metadata: Metadata, count: int) -> GdalFacts:
    return metadata.native if isinstance(metadata.native, GdalFacts) else from_tags(metadata.geo, count)


def _with_facts(metadata: Metadata, facts: GdalFacts, count: int) -> Metadata:
    native = facts if isinstance(metadata.native, GdalFacts) else None
    return replace(metadata, geo=as_tags(facts, count), native=native)


def reshaped(metadata: Metadata, **changes: Any) -> Metadata:
    """With `changes` that make the file's own description stale. GDAL's holds no axes, so it stays."""
    return replace(
        metadata, native=metadata.native if isinstance(metadata.native, GdalFacts) else None, **changes
    )


def with_channels(metadata: Metadata, count: int, chosen: Sequence[int | None]) -> Metadata:
    """The metadata of the `chosen` ones of `count` channels. None stands for an unknown channel."""
    if list(chosen) == list(range(count)):
        return metadata

    def picked(values: Sequence[Any], blank: Any = "") -> tuple[Any, ...]:
        return tuple(blank if k is None or k >= len(values) else values[k] for k in chosen) if values else ()

    names, tints = picked(metadata.channel_names), picked(metadata.tints)
    metadata = replace(metadata, optics=metadata.optics and metadata.optics.of_channels(chosen))
    smaller = reshaped(
        metadata, channel_names=names, tints=tints, roles=(), axes=metadata.axes.replace("S", "C")
    )
    if not (metadata.geo and geo.has_rasterio()):
        return replace(smaller, geo=tuple(tag for tag in metadata.geo if tag[0] != GDAL_METADATA))
    facts = facts_of(metadata, count)
    bands = [0, *(None if k is None else k + 1 for k in chosen)]
    tags = {
        (new, domain): items
        for new, old in enumerate(bands)
        for (band, domain), items in facts.tags.items()
        if band == old
    }
    classes = {new: facts.classes[old] for new, old in enumerate(bands) if old in facts.classes}
    by_band = {} if None in chosen else {name: picked(values) for name, values in facts.by_band.items()}
    return _with_facts(smaller, replace(facts, tags=tags, by_band=by_band, classes=classes), len(chosen))


def without_axis(metadata: Metadata, axis: int | None) -> Metadata:
    return (
        metadata
        if axis is None
        else reshaped(metadata, axes=metadata.axes[:axis] + metadata.axes[axis + 1 :])
    )


def map_grid(metadata: Metadata) -> tuple[tuple[float, float], tuple[float, float], str | None] | None:
    """For a north-up map: a pixel's size down and across, where the first one's centre lies, and the unit.

    Down is south, so northings are negated.
    """
    if not (metadata.geo and geo.has_rasterio()):
        return None
    place = facts_of(metadata, 1).place
    if not (grid := place["transform"]) or grid.b or grid.d or grid.a <= 0 or grid.e >= 0:
        return None
    unit = "m" if place["crs"] and place["crs"].linear_units in ("metre", "meter") else None
    return (-grid.e, grid.a), (-grid.f - grid.e / 2, grid.c + grid.a / 2), unit


def moved(metadata: Metadata, count: int, matrix: Floats | None) -> Metadata:
    """With the georeference of a grid whose corners lie at ``matrix @ (row, column, 1)`` on the old one.

    Without a `matrix`, or without rasterio, there is none.
    """
    if matrix is None or not geo.has_rasterio():
        return replace(
            metadata, geo=tuple(tag for tag in metadata.geo if tag[0] not in geo.PLACING), native=None
        )
    from rasterio import Affine
    from rasterio.control import GroundControlPoint

    facts, change = facts_of(metadata, count), Affine(*matrix[1, [1, 0, 2]], *matrix[0, [1, 0, 2]])
    place = dict(facts.place, transform=facts.place["transform"] and facts.place["transform"] * change)
    if place["gcps"]:
        place["gcps"] = [
            GroundControlPoint(*(~change * (point.col, point.row))[::-1], point.x, point.y, point.z, point.id)
            for point in place["gcps"]
        ]
    if polynomials := place["rpcs"]:
        terms = polynomials.to_dict()
        terms |= {"line_off": terms["line_off"] - change.f, "samp_off": terms["samp_off"] - change.c}
        only_shifted = change == Affine.translation(change.c, change.f)
        place["rpcs"] = type(polynomials)(**terms) if only_shifted else None
    return _with_facts(metadata, replace(facts, place=place), count)


def regridded(metadata: Metadata, count: int, grid: dict[str, Any] | None, is_unpacked: bool) -> Metadata:
    """With the georeference of any `grid`, and without scales and offsets if it `is_unpacked`."""
    facts = facts_of(metadata, count)
    if grid:
        facts = replace(facts, place={key: grid.get(key) for key in ("crs", "transform", "gcps", "rpcs")})
    if is_unpacked:
        by_band = {name: each for name, each in facts.by_band.items() if name not in ("scales", "offsets")}
        facts, metadata = replace(facts, by_band=by_band), replace(metadata, packing=None)
    return _with_facts(metadata, facts, count)


def placed_like(metadata: Metadata, count: int, other: Metadata) -> Metadata:
    """With the georeference of an `other` image."""
    mine, theirs = (tuple(tag for tag in each.geo if tag[0] in geo.PLACING) for each in (metadata, other))
    if mine == theirs:
        return metadata
    if not (theirs and geo.has_rasterio()):
        return moved(metadata, count, None)
    return _with_facts(metadata, replace(facts_of(metadata, count), place=facts_of(other, 1).place), count)


def cropped(metadata: Metadata, count: int, box: Sequence[slice]) -> Metadata:
    """The metadata of the part that a `box` holds of an image of `count` channels."""
    corner = {letter: part.start for letter, part in zip(metadata.axes, box, strict=True) if part.start}
    starts = {
        k: metadata.origin.get(k, 0) + at * metadata.steps[k][0]
        for k, at in corner.items()
        if k in metadata.steps
    }
    part, shift = reshaped(metadata, origin=metadata.origin | starts), np.eye(3)
    if metadata.times and "T" in metadata.axes:
        part = replace(part, times=metadata.times[box[metadata.axes.index("T")]])
    shift[:2, 2] = corner.get("Y", 0), corner.get("X", 0)
    return moved(part, count, shift) if geo.is_placed(metadata.geo) and shift[:2, 2].any() else part
