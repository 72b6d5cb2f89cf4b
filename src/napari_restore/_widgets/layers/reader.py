"""Opening files as layers: lazily, with their calibration, channels, pyramids and nodata."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap
from napari.utils.notifications import show_error, show_info

from ..._api.complex_values import AS_INTENSITY, Intensity
from ..._batch.staging import history_of
from ..._core.layout import Layout
from ..._core.notes import listening
from ..._core.types import Array
from ..._core.values import absent
from ..._core.words import shared_start
from ..._io import derived, folder, registry, units, views
from ..._io.picture import RGB, Metadata, Picture, SeveralImages
from . import origin as origins
from .origin import Axis, Origin

#: An image of up to this many bytes is read at once.
_SMALL = 2**25
#: Others are read in chunks of this edge.
_CHUNK = 2048
#: A plane with a longer side is shown through a pyramid, and one is made up if the file has none.
_LONGEST = 4096
#: More channels than this stay in one layer, on a slider.
_MOST_LAYERS = 16
#: The layer list has room for about 20 letters, so a file's name is cut to this many before a channel's.
_LONGEST_NAME = 10
#: As many channels as there are of these are shown in colours.
_COLOURS = ("green", "magenta", "cyan", "yellow")
_NAMED_TINTS = {
    "FF0000": "red",
    "00FF00": "green",
    "0000FF": "blue",
    "00FFFF": "cyan",
    "FF00FF": "magenta",
    "FFFF00": "yellow",
    "FFFFFF": "gray",
}
#: The screen's single precision cannot place a pixel that lies more than this many of them from zero.
_FARTHEST = 2**21
#: The contrast limits leave out this share of the brightest pixels, where the hot ones are.
_BRIGHTEST = 0.002


class Opened(NamedTuple):
    layers: list[tuple[Any, dict[str, Any], str]]
    notes: list[str]


def _fetch(pixels: Array, index: Any, **_: Any) -> Array:
    return np.ma.getdata(np.asanyarray(pixels[index])).astype(pixels.dtype.newbyteorder("="), copy=False)


def _for_napari(pixels: Array, layout: Layout) -> Array:
    dtype = pixels.dtype.newbyteorder("=")
    if math.prod(pixels.shape) * dtype.itemsize <= _SMALL:
        return np.array(_fetch(pixels, ...))
    whole = layout.joint_axis
    chunks = [_CHUNK if k in layout.plane_axes else -1 if k == whole else 1 for k in range(len(pixels.shape))]
    chunks = [2**20] if layout.is_signal else chunks
    return da.from_array(
        pixels, tuple(chunks), name=False, getitem=_fetch, fancy=False, meta=np.empty(0, dtype)
    )


def _levels(pixels: Array, coarser: Sequence[Array], layout: Layout) -> list[Array]:
    levels = [_for_napari(level, layout) for level in (pixels, *coarser)]
    while not layout.is_signal and max(levels[-1].shape[k] for k in layout.plane_axes) > _LONGEST:
        levels.append(
            levels[-1][tuple(slice(None, None, 1 + (k in layout.plane_axes)) for k in range(levels[0].ndim))]
        )
    return levels


def _sample(pixels: Array, layout: Layout, nodata: float | None) -> Array:
    """The data in a few windows of the middle plane."""
    plane, (height, width) = tuple(n // 2 for n in layout.stack_shape), layout.plane_shape
    tiles = (
        layout.tiles((256, 256), layout.whole(plane)) if height * width > _CHUNK**2 else [layout.whole(plane)]
    )
    blocks = (np.asanyarray(pixels[layout.at(tile)]) for tile in tiles[:: len(tiles) // 24 + 1])
    return np.concatenate([np.ma.getdata(block)[~absent(block, nodata)] for block in blocks]).astype(float)


def _shading(name: Any, values: Array, nodata: float | None) -> dict[str, Any]:
    """The contrast limits of the data, and a colormap that is transparent on the side where nodata lies."""
    low, high = (
        (float(values.min()), float(np.quantile(values, 1 - _BRIGHTEST))) if len(values) else (0.0, 1.0)
    )
    high = high if high > low else max(float(values.max(initial=low)), low + 1)
    top, margin = float(values.max(initial=low)), (high - low) / 1000
    if nodata is None or not (nodata < low or nodata > top):
        return {"colormap": name, "contrast_limits": (low, high)}
    # The limit lies a little outside the data, or their own extreme would vanish too.
    side = "low" if nodata < low else "high"
    low, high = (
        (max(low - margin, (low + nodata) / 2), high)
        if side == "low"
        else (low, min(top + margin, (top + nodata) / 2))
    )
    plain = ensure_colormap(name)
    name = Colormap(plain.colors, name=f"{plain.name}, clear if {side}", **{f"{side}_color": "transparent"})
    return {"colormap": name, "contrast_limits": (low, high)}


def _layout(metadata: Metadata) -> dict[str, Axis]:
    layout = {
        letter: Axis(
            abs(step) or 1.0, metadata.origin.get(letter, 0.0), unit if unit in units.UNITS else None
        )
        for letter, (step, unit) in metadata.steps.items()
    }
    if grid := derived.map_grid(metadata):
        layout |= {
            letter: Axis(size, start, grid[2]) for letter, size, start in zip("YX", *grid[:2], strict=True)
        }
    return {
        k: a if abs(a.translate) < _FARTHEST * a.scale else a._replace(translate=0.0)
        for k, a in layout.items()
    }


def _layer(
    origin: Origin, coarser: Sequence[Array], name: str, colour: Any, rgb: bool
) -> tuple[Any, dict[str, Any], str]:
    metadata, picture = origin.metadata, Picture(origin.pixels, origin.metadata)
    layout = Layout(tuple(origin.pixels.shape), picture.channel_axis, picture.plane_axes)
    levels, letters = _levels(origin.pixels, coarser, layout), metadata.axes[: -1 if rgb else None]
    axes = [origin.layout.get(letter, Axis()) for letter in letters]
    options = {
        "name": name,
        "rgb": rgb,
        "cache": False,  # napari would keep what was looked at, in up to a quarter of all memory.
        "multiscale": len(levels) > 1,
        "scale": [axis.scale for axis in axes],
        "translate": [axis.translate for axis in axes],
        "units": [units.UNITS[axis.unit][0] if axis.unit else "pixel" for axis in axes],
        "axis_labels": [f"axis {k}" if letter == "Q" else letter.lower() for k, letter in enumerate(letters)],
        "metadata": {origins.KEY: origin} | ({} if metadata.nodata is None else {"nodata": metadata.nodata}),
    }
    if not (rgb and origin.pixels.dtype == np.uint8):
        options |= _shading(
            colour, _sample(origin.pixels, layout, metadata.nodata), None if rgb else metadata.nodata
        )
    return levels if len(levels) > 1 else levels[0], options, "image"


def _layers(picture: Picture, origin: Origin, name: str) -> list[tuple[Any, dict[str, Any], str]]:
    origin, metadata, axis = (
        replace(origin, layout=_layout(picture.metadata)),
        picture.metadata,
        picture.channel_axis,
    )
    count = origin.channels
    rgb = metadata.axes.endswith("S") and metadata.roles[:3] == RGB and count == 3 + metadata.alpha
    if axis is None or rgb or (count > _MOST_LAYERS and axis < metadata.axes.find("Y")):
        return [_layer(origin, picture.coarser, name, "gray", rgb)]
    layers, coloured = [], count > 1 and (any(metadata.tints) or count <= len(_COLOURS))
    # Of a scene, the visible bands make the picture.
    is_natural = metadata.subject == "earth" and any(metadata.tints)
    name = f"{name[: _LONGEST_NAME - 1]}…" if count > 1 and len(name) > _LONGEST_NAME else name
    shared = len(shared_start(metadata.channel_names))
    for number in range(count):
        part = origin.channel(number)
        (label,), (tint,) = part.metadata.channel_names or ("",), part.metadata.tints or ("",)
        usual = _COLOURS[number % len(_COLOURS)] if coloured and not is_natural else "gray"
        usual = metadata.roles[number] if metadata.roles[:3] == RGB and number < 3 else usual
        colour = _NAMED_TINTS.get(tint.upper(), f"#{tint}") if tint else usual
        coarser = [views.channel(level, axis, number) for level in picture.coarser]
        layers.append(
            _layer(
                part, coarser, f"{name} {label[shared:] or number + 1}" if count > 1 else name, colour, False
            )
        )
        layers[-1][1].update({"blending": "additive"} if coloured else {"visible": not number})
        layers[-1][1].update({"visible": False} if is_natural and not tint else {})
    if is_natural:  # Limits of their own would tint the picture.
        visible = [options for _, options, _ in layers if options.get("visible", True)]
        lows, highs = zip(*(each["contrast_limits"] for each in visible), strict=True)
        for options in visible:
            options["contrast_limits"] = min(lows), max(highs)
    return layers


def _open_file(path: Path, series: int | None) -> Opened:
    names, notes = None, []
    try:
        picture = registry.read(path, lazy=True, complex_too=True)
    except SeveralImages as several:
        names = several.names
        if series is None:
            series = next(iter(names))
            notes.append(
                f"{path.name} holds {len(names)} images. Open another under Series, in the Restore panel."
            )
        picture = registry.read(path, series, lazy=True, complex_too=True)
    if picture.pixels.dtype.kind == "c":
        facts = derived.reshaped(picture.metadata, notes=(*picture.metadata.notes, AS_INTENSITY))
        picture = replace(picture, pixels=Intensity(picture.pixels), metadata=facts, coarser=())
    origin, name = origins.of_picture(picture, path), path.name.partition(".")[0] or path.name
    if names and series is not None:
        origin, name = replace(origin, series=(names, series)), f"{name} {names[series] or series}"
    layers = _layers(picture, origin, name)
    with listening(notes.append):
        history = history_of(path)
    for number, (_, options, _) in enumerate(layers):
        own = history.channels[number] if history and len(history.channels) == len(layers) else history
        options["metadata"] |= {"history": own} if own else {}
    return Opened(layers, [*notes, *picture.metadata.notes])


def _open_stack(files: Sequence[Path], place: Path, pattern: str | None) -> Opened:
    stack, name = folder.stack_of(files, pattern=pattern), place.resolve().name
    layers = _layers(stack, origins.of_picture(stack, place), name)
    for word, band in folder.quality_of(stack, files).items():
        (layer,) = _layers(band, origins.of_picture(band, place), f"{name} {word}")
        layers.insert(0, (layer[0], layer[1] | {"visible": False}, layer[2]))
    return Opened(layers, list(stack.metadata.notes))


def open_paths(paths: Sequence[Path], series: int | None = None, pattern: str | None = None) -> Opened:
    """Several files, or those of a folder, make a stack if they can."""
    first = paths[0]
    if len(paths) == 1 and not folder.is_folder(first):
        return _open_file(first, series)
    files, notes = folder.files_of(paths), []
    if ".ome." in files[0].name.lower():  # Several such files may be one image already.
        files = list(folder.read_all(files))
    if len(files) > 1:
        try:
            return _open_stack(files, first if len(paths) == 1 else first.parent, pattern)
        except ValueError as error:
            if pattern or len(files) > _MOST_LAYERS:
                raise
            notes = [f"{error} They are opened singly."]
    opened = [_open_file(path, None) for path in files]
    return Opened(
        [layer for each in opened for layer in each.layers],
        notes + [n for each in opened for n in each.notes],
    )


def _read(path: str | list[str]) -> list[Any]:
    try:
        layers, notes = open_paths([Path(path)] if isinstance(path, str) else list(map(Path, path)))
    except (ValueError, TypeError, OSError) as error:
        show_error(str(error))
        return [(None,)]  # napari's sign for no layers. An error would come with a traceback.
    for note in notes:
        show_info(note)
    return layers


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return None if any("://" in str(each) for each in paths) else _read
