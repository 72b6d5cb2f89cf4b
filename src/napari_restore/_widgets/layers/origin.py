"""What a layer is, in the terms of a file: what the layer says, and for the rest what its own file said."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.axes import axes_named, is_named, plain_axes
from ..._core.types import Array
from ..._io import derived, folder, registry, units, views
from ..._io.gdal import geo
from ..._io.picture import Metadata, Picture
from . import locate

KEY = "origin"


class Axis(NamedTuple):
    """How a layer lays out one axis."""

    scale: float = 1.0
    translate: float = 0.0
    unit: str | None = None


def axes_of(layer: Any) -> list[Axis]:
    symbols = (units.symbol(str(unit)) for unit in layer.units)
    known = [symbol if symbol in units.UNITS else None for symbol in symbols]
    return list(map(Axis, map(float, layer.scale), map(float, layer.translate), known))


@dataclass(frozen=True, eq=False)
class Origin:
    """An image as it was when a layer was made of it. Layers carry it in their metadata, and pass it on."""

    pixels: Array
    metadata: Metadata
    #: How the layer was laid out then, by the letter of each axis.
    layout: dict[str, Axis] = field(default_factory=dict)
    #: The files that it was read from, which saving must not replace. The first is the one that was opened.
    files: tuple[Path, ...] = ()
    #: If the layer holds one channel of several: the metadata of all, their count, and which it is.
    among: tuple[Metadata, int, int] | None = None
    #: The names of the file's images by number, if it has several, and which this is.
    series: tuple[dict[int, str], int] | None = None

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @property
    def channels(self) -> int:
        axis = self.metadata.channel_axis
        return 1 if axis is None else int(self.pixels.shape[axis])

    def channel(self, number: int) -> Self:
        axis, whole = self.metadata.channel_axis, self.metadata
        assert axis is not None
        own = derived.without_axis(derived.with_channels(whole, self.channels, [number]), axis)
        pixels = views.channel(self.pixels, axis, number)
        return replace(self, pixels=pixels, metadata=own, among=(whole, self.channels, number))


def of_picture(picture: Picture, path: Path) -> Origin:
    return Origin(picture.pixels, picture.metadata, files=(path, *picture.members))


@functools.lru_cache(maxsize=16)
def _read(path: Path, _modified: int) -> Origin | None:
    try:
        if path.is_dir() and not registry.format_of(path):
            # The first file speaks for all, since reading each would hold the window.
            files = folder.images_in(path)
            picture = folder.stacked_plainly([files[0], files[-1]])
            return replace(of_picture(picture, path), files=(path, *files))
        return of_picture(registry.read(path, lazy=True), path)
    except (ValueError, TypeError, OSError):
        return None  # Another plugin's reader made the layer, and knows more of this file than ours.


def origin_of(layer: Any) -> Origin | None:
    """Where a layer's pixels came from. This is noted in the layer, so that its copies have it too."""
    if isinstance(known := layer.metadata.get(KEY), Origin):
        return known
    parent, path = (
        layer.source.parent and layer.source.parent(),
        layer.source.path and Path(layer.source.path),
    )
    found = (
        origin_of(parent)
        if parent
        else _read(path, path.stat().st_mtime_ns)
        if path and path.exists()
        else None
    )
    if found:
        layer.metadata[KEY] = found
    return found


def _inherited_axes(shape: Sequence[int], origin: Origin) -> str:
    """The origin's letters that best fit the `shape` of a part, a stack or a transpose of it."""
    axes, lengths = origin.metadata.axes, tuple(origin.pixels.shape)
    extra, shape = "Q" * (len(shape) - len(axes)), shape[-len(axes) :]
    turned = sorted(shape) == sorted(lengths) and len(shape) < 6
    options = (itertools.permutations if turned else itertools.combinations)(range(len(axes)), len(shape))

    def fit(kept: Sequence[int]) -> tuple[int, int, int]:
        same = sum(lengths[axis] == n for axis, n in zip(kept, shape, strict=True))
        return sum(axes[axis] in "YX" for axis in kept), same, sum(axes[axis] not in "CS" for axis in kept)

    plane = iter(letter for letter in axes if letter in "YX")  # A turned plane still has rows, then columns.
    return extra + "".join(next(plane) if axes[k] in "YX" else axes[k] for k in max(options, key=fit))


def letters(layer: Any, shape: Sequence[int], origin: Origin | None, shown: Sequence[int] = ()) -> str:
    """The layer's labels decide. Then its file does, and for axes that nothing names, which are `shown`."""
    rgb = len(shape) > layer.ndim
    axes = _inherited_axes(shape, origin) if origin else axes_named((), shape)
    if any(map(is_named, layer.axis_labels)) and len(shape) > 1:
        named = axes_named([*layer.axis_labels, *["s"] * rgb], shape)
        if named != axes or not (origin and origin.files):  # Otherwise they are only the reader's.
            return named
    if rgb and not axes.endswith("S"):
        axes = plain_axes(len(shape), True)
    if len(shown) == 2 and any(axes[axis] == "Q" for axis in shown):
        plane = dict(zip(sorted(shown), "YX", strict=True))
        return "".join(plane.get(k, "Q" if letter in "YX" else letter) for k, letter in enumerate(axes))
    return axes


def layout_of(layer: Any, axes: str) -> dict[str, Axis]:
    """A lone stack axis that has no name counts as z."""
    layout = dict(zip(axes, axes_of(layer), strict=False))
    unnamed = layout.pop("Q", None)
    return layout if unnamed is None or "Z" in axes else layout | {"Z": unnamed}


def calibrated(layer: Any, axes: str, origin: Origin | None) -> Metadata:
    """With the layer's axes, nodata, steps and offsets wherever it differs from how it was made.

    It is quick.
    """
    before = origin.metadata if origin else Metadata(axes)
    on_map = geo.is_placed(before.geo)
    steps, starts = dict(before.steps), dict(before.origin)
    for letter, now in layout_of(layer, axes).items():
        then = origin.layout.get(letter, Axis()) if origin else Axis()
        if letter in "CS" or (on_map and letter in "YX") or now == then:
            continue
        step, unit = steps.get(letter, (1.0, None))
        if (now.scale, now.unit) != (then.scale, then.unit):
            steps[letter] = now.scale, now.unit or unit
        if now.translate != then.translate:
            in_pixels = now.scale == 1 and not now.unit
            starts[letter] = (
                starts.get(letter, 0) + (now.translate - then.translate) * step
                if in_pixels
                else now.translate
            )
            steps.setdefault(letter, (step, unit))
    kept = axes + ("Z" if "Q" in axes else "")
    steps, starts = ({k: v for k, v in each.items() if k in kept} for each in (steps, starts))  # type: ignore[assignment]
    metadata = replace(before, nodata=layer.metadata.get("nodata", before.nodata))
    if (axes, steps, starts) != (before.axes, before.steps, before.origin):
        return derived.reshaped(metadata, axes=axes, steps=steps, origin=starts)
    return metadata


def _by_placing(layer: Any, axes: str, origin: Origin) -> np.ndarray:
    """From the layer's pixel corners to the origin's, as far as it was moved or scaled by hand."""
    matrix, grid, layout = np.eye(3), derived.map_grid(origin.metadata), layout_of(layer, axes)
    for k, letter in enumerate("YX"):
        now, then = layout[letter], origin.layout.get(letter, Axis())
        size = grid[0][k] if grid and then == Axis() and now.scale != 1 else then.scale
        # A scale that is set by hand is a pixel's size on the map.
        matrix[k, k] = now.scale / (grid[0][k] if grid else then.scale) if now.scale != then.scale else 1
        matrix[k, 2] = (now.translate - then.translate) / size
    return np.round(matrix, 9)


def current_origin(layer: Any, pixels: Array, metadata: Metadata, origin: Origin | None) -> Origin:
    """The origin of the layer as it is now, from its `calibrated` metadata. It compares some pixels."""
    layout, notes = layout_of(layer, metadata.axes), []
    if not (np.array_equal(layer.affine.affine_matrix, np.eye(layer.ndim + 1)) and _is_upright(layer)):
        notes.append(f"The rotation, shear or affine of {layer.name} is not saved.")
    if origin is None or not {"Y", "X"} <= set(metadata.axes) & set(origin.metadata.axes):
        return Origin(pixels, replace(metadata, notes=tuple(notes)), layout, origin.files if origin else ())
    found, among = locate.within(pixels, metadata.axes, origin.pixels, origin.metadata.axes), origin.among
    now = Origin(pixels, metadata)
    if now.channels != origin.channels:
        chosen = [found.channel] if now.channels == 1 else [None] * now.channels
        metadata = replace(derived.with_channels(metadata, origin.channels, chosen), axes=metadata.axes)
        if chosen[0] is not None:
            among = origin.metadata, origin.channels, chosen[0]
    elif tuple(pixels.shape) != tuple(origin.pixels.shape):
        metadata = derived.reshaped(metadata)
    by_hand, matrix = _by_placing(layer, metadata.axes, origin), found.matrix
    if not np.array_equal(by_hand, np.eye(3)):
        matrix = by_hand if found.is_part else by_hand @ matrix
    elif (
        found.is_turned and layout == {k: origin.layout.get(k, Axis()) for k in layout} and not origin.layout
    ):
        other = {"Y": "X", "X": "Y"}
        metadata = derived.reshaped(metadata, steps={other.get(k, k): v for k, v in metadata.steps.items()})
    if geo.is_placed(metadata.geo) and not np.array_equal(matrix, np.eye(3)):
        metadata = derived.moved(metadata, now.channels, matrix)
        lost = not geo.is_placed(metadata.geo)
        notes.append(_NOT_PLACED if lost else "The georeference follows the layer's own place and size.")
    return Origin(pixels, replace(metadata, notes=tuple(notes)), layout, origin.files, among)


_NOT_PLACED = (
    "Where this layer lies in its file is not known, so it has no georeference. Give the layer its offset, "
    "and "
    "install the 'geo' extra."
)


def _is_upright(layer: Any) -> bool:
    return np.array_equal(layer.rotate, np.eye(layer.ndim)) and not math.fsum(np.abs(np.ravel(layer.shear)))
