"""Several layers as the channels of one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._io import derived, views
from ..._io.picture import Metadata
from . import origin as origins
from .origin import Origin
from .sources import Source


def _of_one_file(found: Sequence[Origin | None]) -> tuple[Metadata, int, list[int]] | None:
    """If all are channels of one file: its metadata, how many channels it has, and which these are."""
    amongs = [origin.among for origin in found if origin and origin.among]
    if len(amongs) < len(found) or any(among[0] is not amongs[0][0] for among in amongs):
        return None
    return amongs[0][0], amongs[0][1], [among[2] for among in amongs]


class Channels(Source):
    """Several layers, each one channel of one image."""

    def __init__(self, parts: Sequence[Source]) -> None:
        axis = 0
        if related := _of_one_file([part.origin for part in parts]):
            parts = [parts[k] for k in np.argsort(related[2], kind="stable")]
            axis = min(related[0].channel_axis or 0, len(parts[0].layout.shape))
        first = parts[0]
        self.parts, self.layer, self.origin = parts, first.layer, first.origin
        axes = first.metadata.axes
        self.joining_axis = axis
        self.pixels = views.Stacked([part.pixels for part in parts], axis)
        self.metadata = replace(first.metadata, axes=axes[:axis] + "C" + axes[axis:], roles=())
        if related:
            optics = related[0].optics and related[0].optics.of_channels(sorted(related[2]))
            names = [name for part in parts for name in part.metadata.channel_names]
            self.metadata = replace(
                self.metadata, optics=optics, channel_names=tuple(names) if len(names) == len(parts) else ()
            )
        elif first.metadata.optics:
            self.metadata = replace(
                self.metadata, optics=replace(first.metadata.optics, wavelength=None, excitation=None)
            )
        self.layout = self._layout()

    def current_origin(self, box: Sequence[slice] | None = None) -> Origin:
        each = [part.current_origin(box and self.of_part(box)) for part in self.parts]
        first = each[0]
        files = tuple(dict.fromkeys(path for origin in each for path in origin.files))
        own = derived.reshaped(first.metadata, axes=self.metadata.axes)
        if related := _of_one_file(each):
            metadata = _placed_as(derived.with_channels(*related), own, len(each))
        else:
            names, tints = tuple(layer.name for layer in self.layers), tuple(map(_tint, self.layers))
            metadata = replace(
                derived.with_channels(own, 1, [None] * len(each)), channel_names=names, tints=tints
            )
        return Origin(self.pixels, metadata, first.layout, files)


def _placed_as(channels: Metadata, one: Metadata, count: int) -> Metadata:
    """What a file says of some `channels`, with the axes and the place that `one` of them has now."""
    facts = replace(channels, nodata=one.nodata, notes=one.notes, masked=one.masked)
    if (channels.axes.replace("S", "C"), channels.steps, channels.origin) != (
        one.axes,
        one.steps,
        one.origin,
    ):
        facts = derived.reshaped(facts, axes=one.axes, steps=one.steps, origin=one.origin)
    return derived.placed_like(facts, count, one)


def _tint(layer: Any) -> str:
    colours: Any = getattr(layer.colormap, "colors", ())
    return "".join(f"{round(255 * float(x)):02X}" for x in colours[-1][:3]) if len(colours) == 2 else ""


def source_of(layers: Sequence[Any], viewer: Any = None) -> Source:
    """Several layers must be alike in all but their values."""
    parts = [Source(layer, viewer) for layer in layers]

    def kind(part: Source) -> str:
        place = origins.axes_of(part.layer), part.layer.affine.affine_matrix.tolist()
        return repr(
            (part.layout.shape, np.dtype(part.pixels.dtype).name, part.metadata.axes, part.nodata, place)
        )

    if len(parts) > 1 and (len(set(map(kind, parts))) > 1 or parts[0].layout.channel_axis is not None):
        raise ValueError(
            "The selected layers are not channels of one image: they differ in shape, type, nodata or "
            "place. Select one."
        )
    return parts[0] if len(parts) == 1 else Channels(parts)


def siblings_of(layer: Any, others: Sequence[Any]) -> list[Any]:
    """`layer`, and those of the `others` that are further channels of its file, and not results."""

    def file_of(each: Any) -> Any:
        return (origin := origins.origin_of(each)) and origin.among and origin.among[0]

    own = file_of(layer)
    return [
        layer,
        *(x for x in others if x is not layer and own and file_of(x) is own and not x.metadata.get("recipe")),
    ]
