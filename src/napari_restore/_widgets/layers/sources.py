"""One layer, or the channels of one image, as an array for the pipeline."""

import math
import weakref
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from napari.utils.transforms import CompositeAffine

from ..._core.axes import plane_axes_of, telling
from ..._core.checks import check_array
from ..._core.layout import Layout, Tile
from ..._core.notes import warn
from ..._core.types import Array
from ..._io import derived, views
from ..._io.lazy import Masked
from ..._io.picture import RGB
from ..._recipe.recipe import Recipe
from . import origin as origins
from .origin import Origin

T = TypeVar("T")
_CORNERS = (1, 1), (1, -1), (-1, 1), (-1, -1)
#: A fourth channel is plainly alpha if this share of it is fully opaque or fully transparent.
_PLAIN_ALPHA = 0.9
#: So many values are summed to notice an edit.
_STAMPED = 2**22
_alphas: weakref.WeakKeyDictionary[Any, tuple[int, bool]] = weakref.WeakKeyDictionary()


def full_resolution(layer: Any) -> Array:
    return layer.data[0] if layer.multiscale else layer.data


def _plainly_alpha(layer: Any) -> bool:
    data = layer.data[-1] if layer.multiscale else layer.data
    if _alphas.get(layer, (None,))[0] != id(data):
        plane = (0,) * (len(data.shape) - 3) + tuple(
            slice(None, None, n // 64 + 1) for n in data.shape[-3:-1]
        )
        last = np.asarray(data[(*plane, 3)])
        opaque = last == (np.iinfo(last.dtype).max if last.dtype.kind in "iu" else 1)
        _alphas[layer] = id(data), bool(opaque.any() and np.mean(opaque | (last == 0)) >= _PLAIN_ALPHA)
    return _alphas[layer][1]


class Source:
    """A layer. With a `viewer`, axes that have no names are taken as it shows them."""

    #: The axis along which several layers are joined, if they are.
    joining_axis: int | None = None

    def __init__(self, layer: Any, viewer: Any = None) -> None:
        self.layer, self.origin = layer, origins.origin_of(layer)
        self.parts: Sequence[Source] = [self]
        pixels = full_resolution(layer)
        self.pixels = (
            pixels if pixels.dtype == bool and not hasattr(layer, "rgb") else check_array(pixels, layer.name)
        )
        shape, shown = tuple(self.pixels.shape), self._shown(viewer)
        same = self.origin is not None and tuple(self.origin.pixels.shape) == shape
        axes = origins.letters(layer, shape, self.origin, shown)
        if axes != origins.letters(layer, shape, self.origin):
            warn(f"{layer.name} is restored in the planes that are shown.")
        self.metadata = origins.calibrated(layer, axes, self.origin)
        if masked := bool(self.origin and same and self.metadata.masked):
            self.pixels = Masked(self.pixels, views.Valid(self.origin.pixels))  # type: ignore[union-attr]
        roles = self.metadata.roles if same else ()
        if len(shape) > layer.ndim and not (same and self.origin and (roles or self.origin.files)):
            roles = RGB if shape[-1] == 3 else (*RGB, "alpha") * _plainly_alpha(layer)
        self.metadata = replace(self.metadata, masked=masked, roles=roles)
        self.layout = self._layout()

    def _layout(self) -> Layout:
        axis = self.metadata.channel_axis
        return Layout(
            tuple(self.pixels.shape),
            axis,
            plane_axes_of(self.metadata.axes, axis),
            self.alpha,
            telling(self.metadata.axes),
        )

    def _shown(self, viewer: Any) -> list[int]:
        """The layer's axes that are on screen, if they make a plane."""
        if viewer is None or viewer.dims.ndisplay != 2:
            return []
        shown = [axis - (viewer.dims.ndim - self.layer.ndim) for axis in viewer.dims.displayed]
        return shown if min(shown) >= 0 else []

    @property
    def nodata(self) -> float | None:
        return self.metadata.nodata

    @property
    def alpha(self) -> bool:
        return self.metadata.alpha

    @property
    def layers(self) -> list[Any]:
        return [part.layer for part in self.parts]

    @property
    def channel_names(self) -> list[str]:
        """The channels' names in the file, or else the layers' names, or else numbers."""
        axis, names = self.layout.channel_axis, self.metadata.channel_names
        count = 1 if axis is None else self.layout.shape[axis]
        if len(names) == count and all(names):
            return list(names)
        return (
            [x.name for x in self.layers]
            if len(self.layers) == count
            else [f"channel {k + 1}" for k in range(count)]
        )

    @property
    def history(self) -> Any:
        """The recipe that made it, if it is a result. Channels that were made apart each have their own."""
        recipes = [layer.metadata.get("recipe") or layer.metadata.get("history") for layer in self.layers]
        return recipes[0] if all(each is recipes[0] for each in recipes) else Recipe(channels=tuple(recipes))

    @property
    def stamp(self) -> tuple[Any, ...]:
        """A value that changes when a layer gets other data. In a large array, a small edit can go unseen."""
        stamps: list[Any] = []
        for layer in self.layers:
            data = full_resolution(layer)
            if type(data) is np.ndarray:
                step = math.ceil((data.size / _STAMPED) ** (1 / data.ndim))
                stamps.append(zlib.crc32(data[(slice(None, None, step),) * data.ndim].tobytes()))
            stamps += [id(layer), id(data)]
        return tuple(stamps)

    def of_part(self, values: Sequence[T]) -> tuple[T, ...]:
        """`values` for each axis, as they are for one of the layers."""
        return tuple(value for axis, value in enumerate(values) if axis != self.joining_axis)

    def current_origin(self, box: Sequence[slice] | None = None) -> Origin:
        """What a file of it, or of a `box` of it, should say.

        It reads some pixels, so it is for a worker's thread.
        """
        whole = origins.current_origin(self.layer, self.pixels, self.metadata, self.origin)
        if box is None or tuple(box) == self.box(None):
            return whole
        starts = dict(zip(self.metadata.axes, self.placing(box)["translate"].tolist(), strict=False))
        layout = {
            k: axis._replace(translate=starts.get(k, starts.get("Q", 0))) for k, axis in whole.layout.items()
        }
        metadata = derived.cropped(whole.metadata, whole.channels, box)
        return replace(whole, pixels=views.Part(self.pixels, tuple(box)), metadata=metadata, layout=layout)

    def tile(self, viewer: Any, low: Sequence[float], high: Sequence[float]) -> Tile | None:
        """The pixels between two corners, in the plane on screen."""
        point, layout = np.rint(self.layer.world_to_data(viewer.dims.point)).astype(int).tolist(), self.layout
        if self.joining_axis is not None:
            point.insert(self.joining_axis, 0)
        plane = tuple(int(np.clip(point[a], 0, layout.shape[a] - 1)) for a in layout.stack_axes)
        top, left = (max(math.ceil(edge), 0) for edge in low)
        bottom, right = map(min, (math.floor(edge) + 1 for edge in high), layout.plane_shape)
        return Tile(plane, top, bottom, left, right) if top < bottom and left < right else None

    def whole_plane(self, viewer: Any) -> Tile:
        tile = self.tile(viewer, (0, 0), self.layout.plane_shape)
        assert tile is not None
        return tile

    def on_screen(self, viewer: Any) -> Tile:
        """What the canvas shows of the plane, or all of it if that cannot be told."""
        dims, layer, plane_axes = viewer.dims, self.layer, self.parts[0].layout.plane_axes
        if sorted(self._shown(viewer)) != list(plane_axes):
            return self.whole_plane(viewer)
        half = np.array(viewer.canvas.size) / viewer.scene.camera.zoom / 2
        corners = np.tile(dims.point, (4, 1)).astype(float)
        corners[:, dims.displayed] = viewer.scene.camera.center[-2:] + half * _CORNERS
        pixels = np.array([layer.world_to_data(corner) for corner in corners])[:, plane_axes]
        seen = self.tile(viewer, pixels.min(axis=0) - 0.5, pixels.max(axis=0) + 0.5)
        return seen or self.whole_plane(viewer)

    def box(self, region: Tile | None) -> tuple[slice, ...]:
        """A region with all its channels, or else the whole."""
        whole = [slice(0, n) for n in self.layout.shape]
        parts = self.layout.box(region) if region else whole
        return tuple(whole[k] if k == self.layout.channel_axis else part for k, part in enumerate(parts))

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

    def look(self, covering: bool = False) -> dict[str, Any]:
        """Keywords that make an Image layer look like this one.

        Nothing shines through one that is `covering`.
        """
        names = "rgb", "colormap", "gamma", "contrast_limits", "blending", "opacity", "interpolation2d"
        look = {name: getattr(self.layer, name) for name in names}
        return look | {"blending": "translucent_no_depth", "opacity": 1.0} if covering else look

    def heritage(self, origin: Origin, pixels: Array, **facts: Any) -> dict[str, Any]:
        """The metadata of a layer that is made from this one, and holds `pixels`."""
        origin = replace(
            origin, pixels=Masked(pixels, views.Valid(origin.pixels)) if self.metadata.masked else pixels
        )
        facts = {origins.KEY: origin, "nodata": self.nodata} | facts
        return {name: value for name, value in facts.items() if value is not None}
