"""The mask, the guide and the image's other bands, as the engine reads them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.task_spec import List, Task

from ... import _kernels as kernels
from ..._core.checks import as_array, check_array
from ..._core.layout import Layout, Plane, Tile
from ..._core.types import Array, Floats, Mask, Window
from ..._core.values import absent
from ..._engine.inputs import Extras, Input, Marks, as_channels
from ..._tiling.graph import Graph
from .declaration import Options

#: Of more bands than this, the image's nearest and an even spread of the guide's lend their structure.
_MOST_BANDS = 12


def with_nan(bands: Array | None) -> list[Floats]:
    """The planes of a masked array, with NaN where they have no data."""
    return [] if bands is None else [np.where(np.ma.getmaskarray(b), np.nan, np.ma.getdata(b)) for b in bands]


def _selected(mask: Array, options: Options) -> Mask:
    """The pixels that are nonzero, or else those with any of the listed values or bits."""
    if options.mask_values is None and options.mask_bits is None:
        return np.ma.filled(mask, 0) != 0
    values = np.ma.getdata(mask)
    marked = np.isin(values, options.mask_values or ())
    for bit in options.mask_bits or ():
        marked |= values >> bit & 1 != 0
    return marked & ~np.ma.getmaskarray(mask)


def _gaps(blocks: Sequence[Array], options: Options, layout: Layout, grow: int, crop: Window) -> list[Extras]:
    planes = [as_channels(_selected(block, options), layout) for block in blocks]
    if grow:
        planes = [np.array([kernels.windows.dilate(plane, grow) for plane in each]) for each in planes]
    return [Extras(each[:, *crop]) for each in planes]


class UserMask(Marks):
    def __init__(self, mask: Array, options: Options, layout: Layout) -> None:
        mask, bits, self._options = as_array(mask), options.mask_bits, options
        if mask.dtype.kind not in "biuf":
            raise TypeError(
                f"mask must hold booleans or numbers, not {mask.dtype}. True or nonzero means fill."
            )
        if bits and (mask.dtype.kind not in "iu" or max(bits) >= 8 * mask.dtype.itemsize):
            raise ValueError(
                f"A mask of {mask.dtype} has no bit {max(bits)}. Pass the quality raster itself."
            )
        others = tuple(n for axis, n in enumerate(layout.shape) if axis != layout.channel_axis)
        plane = tuple(layout.shape[axis] for axis in layout.plane_axes)
        if tuple(mask.shape) not in (layout.shape, others, plane):
            raise ValueError(
                f"mask has the shape {mask.shape}. Give it the image's {layout.shape}, or {plane}."
            )
        if isinstance(mask, np.ndarray) and not (bits or options.mask_values) and mask.flat[0] and mask.all():
            raise ValueError("mask covers every pixel, which leaves nothing to fill from. True means fill.")
        super().__init__(mask, layout)

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        grow, crop = self._options.mask_grow, np.s_[:, :]
        if (stride := window[0].step or 1) > 1:
            grow = -(-grow // stride)
        else:
            outer = self.layout.grow(tile := Tile.over(plane, window), grow)
            window, crop = outer.window, tile.within(outer)
        return Task(
            None, _gaps, self.blocks(graph, plane, window, frames), self._options, self.layout, grow, crop
        )


def _guide_bands(block: Array, axis: int | None, nodata: float | None) -> list[Extras]:
    bands = block[np.newaxis] if axis is None else np.moveaxis(block, axis, 0)
    lacking = absent(bands, None if np.ma.isMaskedArray(bands) else nodata)
    return [Extras(shared={"guide": np.ma.masked_array(np.ma.getdata(bands), lacking)})]


class Guide(Input):
    is_always_read = False

    def __init__(self, guide: Array, layout: Layout, nodata: float | None) -> None:
        self.array, self._nodata = check_array(guide, "guide"), nodata
        shape = tuple(self.array.shape)
        if layout.is_signal:
            raise ValueError("A guide needs rows and columns. Leave it out for a 1-D signal.")
        like_image = [2 if layout.channel_axis == len(layout.shape) - 1 else 0, 0, 2, 1]
        axes = [k for k in like_image if len(shape) == 3 and shape[:k] + shape[k + 1 :] == layout.plane_shape]
        if not axes and shape != layout.plane_shape:
            raise ValueError(
                f"The guide has the shape {shape}, and the image {layout.shape}. "
                f"Resample the guide to {layout.plane_shape}, with any number of bands."
            )
        self._axis = axes[0] if axes else None

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        index = list(window)
        if self._axis is not None:
            count = self.array.shape[self._axis]
            index.insert(self._axis, slice(0, count, -(-count // _MOST_BANDS)))
        return Task(None, _guide_bands, graph.read(self.array, tuple(index)), self._axis, self._nodata)


def _other_bands(block: Array, axis: int, masks: Sequence[Sequence[Extras]], nodata: float | None) -> Extras:
    bands = np.moveaxis(block, axis, 0)
    lacking = absent(bands, nodata)
    for band, (extras,) in enumerate(masks):
        lacking[band] |= extras.gaps[0]  # type: ignore[index]
    return Extras(shared={"bands": np.ma.masked_array(np.ma.getdata(bands), lacking)})


class OtherBands(Input):
    """The bands nearest to a plane's own, for an image whose tiles hold only one. Its own is among them."""

    is_always_read = False

    def __init__(self, image: Array, mask: UserMask | None, layout: Layout, nodata: float | None) -> None:
        self._image, self._mask, self._layout, self._nodata = image, mask, layout, nodata

    def _of_plane(self, graph: Graph, plane: Plane, window: Window) -> Any:
        layout, place = self._layout, self._layout.channel_place or 0
        axis, count = layout.stack_axes[place], layout.stack_shape[place]
        first = max(min(plane[place] - _MOST_BANDS // 2, count - _MOST_BANDS), 0)
        bands, index = range(first, min(first + _MOST_BANDS, count)), list(layout.index(plane, window))
        index[axis] = slice(bands.start, bands.stop)
        planes = ((*plane[:place], band, *plane[place + 1 :]) for band in bands)
        masks = [self._mask.read(graph, each, window, None) for each in planes] if self._mask else []
        position = sum(other < axis for other in layout.plane_axes)
        block = graph.read(self._image, tuple(index))
        return Task(None, _other_bands, block, position, List(*masks), self._nodata)

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        planes = [self._layout.plane_at(plane, frame) for frame in frames] if frames else [plane]
        return List(*(self._of_plane(graph, each, window) for each in planes))
