"""A Shapes layer as a mask that is drawn window by window, so that its size costs nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.measure import points_in_poly

from ..._core.types import Floats, Mask


@dataclass(frozen=True)
class Outline:
    """One shape, in the image's pixels."""

    #: The two axes that it is drawn along, and its place on others. It covers all of any that are left.
    axes: tuple[int, ...]
    place: dict[int, int]
    vertices: Floats
    #: Half the width of a line or path. A closed shape has 0, and is filled.
    reach: float

    def limits(self, ndim: int) -> list[tuple[float, float]]:
        """The first and last coordinate that it can cover on each axis."""
        low, high = self.vertices.min(axis=0) - self.reach, self.vertices.max(axis=0) + self.reach
        limits = {axis: (at, at) for axis, at in self.place.items()}
        limits |= dict(zip(self.axes, zip(low, high, strict=True), strict=True))
        return [limits.get(axis, (0, np.inf)) for axis in range(ndim)]

    def covers(self, points: Floats) -> Mask:
        if not self.reach:
            return np.asarray(points_in_poly(points, self.vertices))
        near = np.zeros(len(points), bool)
        for start, end in zip(self.vertices[:-1], self.vertices[1:], strict=True):
            step = end - start
            along = np.clip((points - start) @ step / max(step @ step, 1e-12), 0, 1)
            near |= np.hypot(*(points - start - along[:, None] * step).T) <= self.reach
        return near


def outlines(shapes: Any, image: Any, plane_axes: Sequence[int]) -> list[Outline]:
    """The shapes of one layer on the pixel grid of another.

    A line along one axis is taken to lie in its plane.
    """
    found, lacking = [], max(image.ndim - shapes.ndim, 0)
    zoom = abs(shapes.scale[-1] / image.scale[-1])
    for points, kind, width in zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=True):
        world = np.pad([shapes.data_to_world(point) for point in points], ((0, 0), (lacking, 0)))
        pixels = np.array([image.world_to_data(point) for point in world])
        spans, own = np.ptp(pixels, axis=0), range(lacking, image.ndim)
        axes = sorted(sorted(own, key=lambda axis: (spans[axis] > 1e-6, axis in plane_axes))[-2:])
        if len(axes) < 2:
            raise ValueError(
                f"{shapes.name} is not drawn in the image's plane. Draw on its rows and columns."
            )
        vertices, place = pixels[:, axes], {axis: round(pixels[0, axis]) for axis in own if axis not in axes}
        if kind == "ellipse":  # napari stores the corners of its box.
            turn = np.linspace(0, 2 * np.pi, 180)[:, None]
            first, second = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
            vertices = vertices.mean(axis=0) + np.cos(turn) * first + np.sin(turn) * second
        reach = max(width * zoom / 2, 0.5) if kind in ("line", "path") else 0
        found.append(Outline(tuple(axes), place, vertices, reach))
    return found


@dataclass(frozen=True)
class ShapesMask:
    shape: tuple[int, ...]
    outlines: list[Outline]
    dtype = np.dtype(bool)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Mask:
        axes = [np.atleast_1d(np.arange(n)[part]) for n, part in zip(self.shape, index, strict=True)]
        drawn = np.zeros([len(axis) for axis in axes], bool)
        for outline in self.outlines:
            spans = zip(axes, outline.limits(self.ndim), strict=True)
            inside = [np.flatnonzero((axis >= low) & (axis <= high)) for axis, (low, high) in spans]
            if all(map(len, inside)):
                rows, columns = np.meshgrid(*(axes[k][inside[k]] for k in outline.axes), indexing="ij")
                covered = outline.covers(np.column_stack([rows.ravel(), columns.ravel()]))
                others = [k for k in range(self.ndim) if k not in outline.axes]
                drawn[np.ix_(*inside)] |= np.expand_dims(covered.reshape(rows.shape), others)
        return drawn[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]
