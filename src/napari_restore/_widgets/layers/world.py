"""Masks, guides and regions on the grid of an image, by where napari shows them."""

import itertools
from typing import Any

import numpy as np
from napari.layers import Shapes

from ..._core.layout import Tile
from ..._core.notes import warn
from ..._core.types import Array, Floats
from ..._io import units, views
from ..._io.gdal.regrid import WithoutNodata
from ..._io.lazy import Reordered
from . import shapes
from .origin import axes_of
from .sources import Source, full_resolution


def _mapping(image: Any, other: Any, viewer: Any) -> Floats:
    """The matrix from a pixel of one layer to the place in the `other`.

    What only that has, the sliders give.
    """
    pairs = zip(axes_of(image)[::-1], axes_of(other)[::-1], strict=False)
    factors = [
        units.in_base(1, a.unit) / units.in_base(1, b.unit) if a.unit and b.unit else 1 for a, b in pairs
    ][::-1]

    def place(pixel: Floats) -> Floats:
        world = np.array(viewer.dims.point[-other.ndim :], float)
        world[-len(factors) :] = np.array(image.data_to_world(pixel))[-len(factors) :] * factors
        return np.array(other.world_to_data(world))

    start, far = place(np.zeros(image.ndim)), 1024
    return np.round(
        np.column_stack([*((place(far * unit) - start) / far for unit in np.eye(image.ndim)), start]), 9
    )


def _on_grid(pixels: Array, matrix: Floats, shape: tuple[int, ...], name: str) -> Array:
    same = tuple(pixels.shape) == shape
    if same and np.allclose(matrix, np.eye(len(shape), len(shape) + 1), 0, 1e-6):
        return pixels
    corners = (
        matrix @ np.array([(*corner, 1) for corner in itertools.product(*((-0.5, n - 0.5) for n in shape))]).T
    )
    if (corners.max(axis=1) >= -0.5).all() and (corners.min(axis=1) < np.array(pixels.shape) - 0.5).all():
        if same:
            warn(
                f"{name} has another scale or offset than the image. It is used as it is shown, so parts of "
                "it may miss the image."
            )
        return views.Resampled(pixels, matrix, shape)
    if not same:
        raise ValueError(f"{name} does not overlap the image. Give it the image's scale and offset.")
    warn(f"{name} is shown apart from the image but has its shape, so it counts pixel for pixel.")
    return pixels


def mask_on(source: Source, layer: Any, viewer: Any, copy: bool = False) -> Array:
    """A Labels, Shapes or Image layer, with the shape of the image or of one of its planes."""
    image, plane_axes = source.layer, source.parts[0].layout.plane_axes
    shape = tuple(full_resolution(image).shape[: image.ndim])
    if isinstance(layer, Shapes):
        return shapes.ShapesMask(shape, shapes.outlines(layer, image, plane_axes))
    if getattr(layer, "rgb", False):
        raise ValueError(f"{layer.name} is in colour. Choose a mask of one band.")
    matrix = _mapping(image, layer, viewer)
    kept = range(image.ndim) if np.delete(matrix[:, :-1], plane_axes, 1).any() else plane_axes
    pixels = full_resolution(layer)
    pixels = pixels.copy() if copy and isinstance(pixels, np.ndarray) else pixels
    return _on_grid(pixels, matrix[:, [*kept, -1]], tuple(shape[k] for k in kept), layer.name)


def guide_on(source: Source, guide: Source, viewer: Any) -> Array:
    """As (band, row, column). The bands are its channels, or else the planes along its last stack axis."""
    layout, plane_axes = guide.layout, source.parts[0].layout.plane_axes
    if layout.is_signal or len(layout.shape) > 3:
        raise ValueError(
            f"{guide.layer.name} has the shape {layout.shape}. Choose a guide of one plane, in any bands."
        )
    band = next((axis for axis in range(len(layout.shape)) if axis not in layout.plane_axes), None)
    bands = Reordered(WithoutNodata(guide.pixels, guide.nodata), [band, *layout.plane_axes])
    matrix = np.eye(3, 4)
    matrix[1:, 1:] = _mapping(source.layer, guide.layer, viewer)[
        np.ix_(guide.parts[0].layout.plane_axes, [*plane_axes, -1])
    ]
    return _on_grid(bands, matrix, (bands.shape[0], *source.layout.plane_shape), guide.layer.name)


def region_of(source: Source, layer: Any, viewer: Any) -> Tile | None:
    """The box round all of a layer's shapes, in the plane on screen."""
    if layer is None:
        return None
    if not len(layer.data):
        raise ValueError(f"{layer.name} is empty. Draw a rectangle in it, or choose no region.")
    plane_axes = source.parts[0].layout.plane_axes
    drawn = shapes.outlines(layer, source.layer, plane_axes)
    if any(outline.axes != plane_axes for outline in drawn):
        raise ValueError(f"{layer.name} is not drawn in the image's plane. Draw on its rows and columns.")
    points = np.concatenate([outline.vertices for outline in drawn])
    if tile := source.tile(viewer, points.min(axis=0), points.max(axis=0)):
        return tile
    raise ValueError(f"The shapes in {layer.name} lie outside the image. Move them onto it.")
