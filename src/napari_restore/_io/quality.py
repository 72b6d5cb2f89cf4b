"""The bands of a scene's own file that are no measurements, such as its classes."""

from collections.abc import Sequence
from dataclasses import replace

from .._core.bands import quality_words
from .._core.types import Array
from . import derived, views
from .picture import Picture


def band_in(picture: Picture, band: str) -> int | None:
    """Return the place of a `band`, which is a name in any case or a number from 1, or None."""
    names = [name.lower() for name in picture.metadata.channel_names]
    if band.lower() in names:
        return names.index(band.lower())
    return int(band) - 1 if band.isdecimal() and 0 < int(band) <= picture.channels else None


def set_aside(picture: Picture, also: int | None = None) -> Picture:
    """Return a scene without the bands whose names tell of quality, and without `also` that one."""
    metadata, axis = picture.metadata, picture.channel_axis
    names = metadata.channel_names if metadata.subject == "earth" else ()
    aside = {also, *(k for k, name in enumerate(names) if quality_words(name))}
    kept = [k for k in range(picture.channels) if k not in aside]
    if axis is None or len(kept) in (0, picture.channels):
        return picture
    pixels = views.Stacked([views.channel(picture.pixels, axis, k) for k in kept], axis)
    metadata = derived.with_channels(metadata, picture.channels, kept)
    note = "Quality bands are copied as they are, and take no part in any job."
    return replace(
        picture,
        pixels=pixels,
        metadata=replace(metadata, notes=(*metadata.notes, note)),
        among=(picture, kept),
    )


def rejoined(pixels: Array, whole: Picture, kept: Sequence[int]) -> Picture:
    """Return the `whole` picture, with other `pixels` in the bands that were `kept`."""
    axis = whole.channel_axis or 0
    bands = [
        views.channel(pixels, axis, kept.index(k))
        if k in kept
        else views.Converted(views.channel(whole.pixels, axis, k), pixels.dtype)
        for k in range(whole.channels)
    ]
    return replace(whole, pixels=views.Stacked(bands, axis))
