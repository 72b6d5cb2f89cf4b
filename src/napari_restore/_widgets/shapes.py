"""A Shapes layer as a mask that is drawn window by window, so that its size costs nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.measure import points_in_poly

from .._core.types import Floats, Mask


@dataclass(frozen=True)
class Outline:
    """One shape, in the image's pixels."""

    #: Its place on the last of the leading axes. It covers all of any before those.
    plane: tuple[int, ...]
    vertices: Floats
    #: Half the width of a line or path. A closed shape has 0, and is filled.
    reach: float

    def limits(self, ndim: int) -> list[tuple[float, float]]:
        """The first and last coordinate that it can cover on each axis."""
        low, high = self.vertices.min(axis=0) - self.reach, self.vertices.max(axis=0) + self.reach
        limits = [*zip(self.plane, self.plane, strict=True), *zip(low, high, strict=True)]
        return [(0, np.inf)] * (ndim - len(limits)) + limits

    def covers(self, points: Floats) -> Mask:
        if not self.reach:
            return np.asarray(points_in_poly(points, self.vertices))
        near = np.zeros(len(points), bool)
        for start, end in zip(self.vertices[:-1], self.vertices[1:], strict=True):
            step = end - start
            along = np.clip((points - start) @ step / max(step @ step, 1e-12), 0, 1)
            near |= np.hypot(*(points - start - along[:, None] * step).T) <= self.reach
        return near


def outlines(shapes: Any, image: Any, axes: Sequence[int]) -> list[Outline]:
    """The shapes of one layer on the pixel grid of another, of whose dimensions `axes` count."""
    found, lacking = [], max(image.ndim - shapes.ndim, 0)
    zoom = abs(shapes.scale[-1] / image.scale[-1])
    for points, kind, width in zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=True):
        world = np.pad([shapes.data_to_world(point) for point in points], ((0, 0), (lacking, 0)))
        pixels = np.array([image.world_to_data(point) for point in world])
        pixels = pixels[:, [axis for axis in axes if axis >= lacking]]
        if pixels.shape[1] < 2:
            raise ValueError(
                f"{shapes.name} is not drawn in the image's plane. Draw on its rows and columns."
            )
        vertices = pixels[:, -2:]
        if kind == "ellipse":  # napari stores the corners of its box.
            turn = np.linspace(0, 2 * np.pi, 180)[:, None]
            first, second = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
            vertices = vertices.mean(axis=0) + np.cos(turn) * first + np.sin(turn) * second
        reach = max(width * zoom / 2, 0.5) if kind in ("line", "path") else 0
        found.append(Outline(tuple(np.rint(pixels[0, :-2]).astype(int).tolist()), vertices, reach))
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
                rows, columns = np.meshgrid(axes[-2][inside[-2]], axes[-1][inside[-1]], indexing="ij")
                covered = outline.covers(np.column_stack([rows.ravel(), columns.ravel()]))
                drawn[np.ix_(*inside)] |= covered.reshape(rows.shape)
        return drawn[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]
