"""The bad pixels of a camera, from frames that show no scene."""

from typing import Any

import numpy as np

from ..._core.layout import Layout, Tile
from ..._core.types import Array, Floats, Mask
from ..._core.values import absent
from ..._engine.inputs import Inputs, Reading
from ..._noise.stack import sampled_frames
from ..._tiling import schedule
from ..._tiling.graph import Graph
from ..._tiling.schedule import Running

#: A pixel is compared with the others of its colour, were this a mosaic, in a window of this many of them.
_WINDOW = 5
#: Their usual scatter is the mean size of their excess over this many pixels.
_SCATTER_WINDOW = 33
#: In that mean, each is cut off at this many times the median size.
_CLIP = 5
#: A bad pixel lies this many standard deviations out, so noise makes one in ten million.
_DEVIATIONS = 5.3
#: A flickering one varies this many times as much as the others.
_FLICKER = 3.0
#: It takes this many frames to tell.
_FEWEST_FOR_FLICKER = 8
_HALO = 2 * _WINDOW + _SCATTER_WINDOW


def _outlying(plane: Floats, least_noise: float) -> tuple[Floats, Floats]:
    """By how many standard deviations each pixel differs from those round it, and their level."""
    from scipy import ndimage

    level = np.empty_like(plane)
    for i, j in np.ndindex(2, 2):
        level[i::2, j::2] = ndimage.median_filter(plane[i::2, j::2], _WINDOW, mode="mirror")
    size = np.abs(plane - level)
    scatter = 1.35 * ndimage.uniform_filter(
        np.minimum(size, _CLIP * max(np.median(size), least_noise)), _SCATTER_WINDOW
    )
    return (plane - level) / np.maximum(scatter, least_noise), level


def _bad_in(readings: list[Reading], layout: Layout, tile: Tile, outer: Tile) -> Mask:
    bad = np.zeros(outer.shape, bool)
    for frames in np.stack([layout.unpack(np.ma.getdata(block)) for block, *_ in readings], axis=1):
        lacking = absent(frames, None)
        ranked = np.sort(np.where(lacking, 0, frames).astype(float), axis=0)
        steps = np.diff(np.unique(ranked[:, ::3, ::3]))
        quantisation = steps.min() if len(steps) else 1.0
        # Whole numbers can have a median that never varies, so their step bounds the noise from below.
        least = min(quantisation, max(np.abs(ranked).max(), 1e-30)) / 2
        bad |= lacking.any(axis=0) | (np.abs(_outlying(np.median(ranked, axis=0), least)[0]) > _DEVIATIONS)
        if len(ranked) >= _FEWEST_FOR_FLICKER:  # A cosmic ray in one frame is no flicker.
            spread = ranked[-1 - len(ranked) // 8] - ranked[len(ranked) // 8]
            deviations, usual = _outlying(spread, least)
            flickers = (deviations > _DEVIATIONS) & (spread > _FLICKER * np.maximum(usual, quantisation))
            # A multiplier's stray photons would pass for flicker, but those come to very many pixels.
            bad |= flickers & (flickers.mean() < 0.01)
    return bad[tile.within(outer)]


def bad_pixels_in(darks: Array, layout: Layout) -> Running[Mask]:
    """Return one plane that is true where the camera is hot, dead or flickers."""
    if layout.is_signal:
        raise ValueError(f"Dark frames need rows and columns, not the shape {layout.shape}. Pass the frames.")
    inputs, frames = Inputs(darks, layout, {}), sampled_frames(layout.frames)
    tiles = [tile for tile in layout.tiles(layout.tile_shape(512)) if not layout.frame_of(tile.plane)]
    bad = np.zeros(layout.plane_shape, bool)

    def build(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, _HALO)
        return graph.add(
            "darks", _bad_in, inputs.read(graph, tile.plane, outer.window, frames), layout, tile, outer
        )

    def receive(tile: Tile, found: Mask) -> None:
        bad[tile.window] |= found

    yield from schedule.gather(tiles, build, receive)
    return bad
