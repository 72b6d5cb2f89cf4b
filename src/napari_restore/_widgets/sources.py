"""What a layer holds, where it lies, and which part of it is on screen."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Shapes
from napari.utils.transforms import CompositeAffine

from .._core.axes import guess_axes
from .._core.checks import check_array
from .._core.layout import Layout, Tile
from .._core.types import Array
from .._formats import registry
from .._formats.picture import Metadata
from .shapes import ShapesMask, outlines

_CORNERS = (1, 1), (1, -1), (-1, 1), (-1, -1)


class Origin(NamedTuple):
    """The file that a layer came from. Results inherit it, so that saving them keeps its metadata."""

    path: Path
    shape: tuple[int, ...]
    metadata: Metadata
    members: tuple[Path, ...] = ()


def full_resolution(layer: Any) -> Array:
    return layer.data[0] if layer.multiscale else layer.data


@functools.lru_cache(maxsize=16)
def _read_origin(path: Path, _modified: int) -> Origin | None:
    try:
        picture = registry.read(path, lazy=True)
    except (ValueError, TypeError, OSError):
        return None  # Another plugin's reader made the layer, and knows more of this file than ours.
    return Origin(path, tuple(picture.pixels.shape), picture.metadata, picture.members)


def _origin_of(layer: Any) -> Origin | None:
    if isinstance(inherited := layer.metadata.get("origin"), Origin):
        return inherited
    path = layer.source.path and Path(layer.source.path)
    return _read_origin(path, path.stat().st_mtime_ns) if path and path.exists() else None


class Source:
    """An Image layer as an array for the pipeline."""

    def __init__(self, layer: Any) -> None:
        self.layer, self.pixels = layer, check_array(full_resolution(layer), layer.name)
        shape = tuple(self.pixels.shape)
        self.origin = _origin_of(layer)
        self.nodata = layer.metadata.get("nodata", self.origin and self.origin.metadata.nodata)
        described = self.origin.metadata if self.origin and self.origin.shape == shape else None
        #: What the file says of the axes, or else a guess.
        self.metadata = described or Metadata(guess_axes(shape), nodata=self.nodata)
        samples = self.metadata.axes.find("S")
        self.alpha = bool(described.alpha if described else layer.rgb and shape[-1] == 4)
        self.layout = Layout(shape, -1 if layer.rgb else samples if samples >= 0 else None, alpha=self.alpha)

    def mask_from(self, layer: Any) -> Array:
        """A Labels or Shapes layer as a mask of this image."""
        if not isinstance(layer, Shapes):
            return full_resolution(layer)
        axes = [axis for axis in range(self.layer.ndim) if axis != self.layout.channel_axis]
        return ShapesMask(tuple(self.layout.shape[axis] for axis in axes), outlines(layer, self.layer, axes))

    def _tile(self, viewer: Any, low: Sequence[float], high: Sequence[float]) -> Tile | None:
        """The pixels between two corners, in the plane on screen."""
        point = np.rint(self.layer.world_to_data(viewer.dims.point)).astype(int)
        plane = tuple(int(np.clip(point[a], 0, self.layout.shape[a] - 1)) for a in self.layout.stack_axes)
        top, left = (max(math.ceil(edge), 0) for edge in low)
        bottom, right = map(min, (math.floor(edge) + 1 for edge in high), self.layout.plane_shape)
        return Tile(plane, top, bottom, left, right) if top < bottom and left < right else None

    def whole_plane(self, viewer: Any) -> Tile:
        tile = self._tile(viewer, (0, 0), self.layout.plane_shape)
        assert tile is not None
        return tile

    def on_screen(self, viewer: Any) -> Tile:
        """What the canvas shows of the plane, or all of it if that cannot be told."""
        dims, layer = viewer.dims, self.layer
        shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
        if sorted(shown) != list(self.layout.plane_axes):
            return self.whole_plane(viewer)
        half = np.array(viewer.canvas.size) / viewer.scene.camera.zoom / 2
        corners = np.tile(dims.point, (4, 1)).astype(float)
        corners[:, dims.displayed] = viewer.scene.camera.center[-2:] + half * _CORNERS
        pixels = np.array([layer.world_to_data(corner) for corner in corners])[:, self.layout.plane_axes]
        seen = self._tile(viewer, pixels.min(axis=0) - 0.5, pixels.max(axis=0) + 0.5)
        return seen or self.whole_plane(viewer)

    def region(self, viewer: Any, shapes: Any) -> Tile | None:
        """The box round all of a layer's shapes, in the plane on screen."""
        if shapes is None:
            return None
        if not len(shapes.data):
            raise ValueError(f"{shapes.name} is empty. Draw a rectangle in it, or choose no region.")
        points = np.concatenate([outline.vertices for outline in self.mask_from(shapes).outlines])
        if tile := self._tile(viewer, points.min(axis=0), points.max(axis=0)):
            return tile
        raise ValueError(f"The shapes in {shapes.name} lie outside the image. Move them onto it.")

    def placing(self, box: Sequence[slice] | None = None, new_axis: str | None = None) -> dict[str, Any]:
        """Keywords that lay a layer exactly over this one, or over its `box`."""
        layer = self.layer
        moves = {"scale": layer.scale, "rotate": layer.rotate, "shear": layer.shear}
        offset = [part.start for part in box[: layer.ndim]] if box else np.zeros(layer.ndim)
        place = moves | {"translate": CompositeAffine(**moves, translate=layer.translate)(offset)}
        place |= {
            "affine": layer.affine.affine_matrix.copy(),
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }
        if new_axis:
            for name in "rotate", "affine":
                place[name] = np.pad(place[name], (1, 0))
                place[name][0, 0] = 1
            firsts: dict[str, list[Any]] = {
                "scale": [1],
                "translate": [0],
                "shear": [0] * layer.ndim,
                "units": ["pixel"],
                "axis_labels": [new_axis],
            }
            place |= {name: (*first, *place[name]) for name, first in firsts.items()}
        return place

    def look(self) -> dict[str, Any]:
        """Keywords that make an Image layer look like this one."""
        names = "rgb", "colormap", "gamma", "contrast_limits", "blending", "opacity", "interpolation2d"
        return {name: getattr(self.layer, name) for name in names}

    def heritage(self, **facts: Any) -> dict[str, Any]:
        """The metadata of a layer made from this one."""
        facts = {"origin": self.origin, "nodata": self.nodata} | facts
        return {name: value for name, value in facts.items() if value is not None}
