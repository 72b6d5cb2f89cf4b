"""How large a piece of work is.

It follows from the recipe and the shape alone, so no machine changes a result.
"""

import math

from .setup import Setup

#: On a plane of more pixels than this, a light method takes larger tiles.
_LARGE_PLANE = 2000**2
#: A task takes up to this many values of a stack, so that small frames share its overhead.
_LIGHT_RUN = 2**21
#: It takes no more planes than this.
_DEEPEST_RUN = 64
#: A task whose stages look at other planes holds about this many values, halo and all.
_SLAB = 10 * 2**20
#: One that works on a volume holds fewer, since it needs a dozen copies of them.
_VOLUME = 6 * 2**20
#: A tile with all bands of a cube holds this many.
_CUBE = 7 * 2**20
#: How many planes each kind restores at most.
_SLAB_DEPTH, _VOLUME_DEPTH = 16, 80
#: The least and the greatest edge of their tiles.
_EDGES = 64, 512
#: A short stack is still cut into this many tasks.
_FEWEST_RUNS = 4
#: The list of tiles is held in memory.
_MOST_TILES = 2**22


def choose(setup: Setup) -> tuple[tuple[int, int], int]:
    """The shape of a tile, and how many planes of it one task restores."""
    layout, alters = setup.layout, any(stage.alters for stage in setup.stages)
    edge, depth, share = setup.tile_size, 1, math.ceil(layout.frames / _FEWEST_RUNS)
    if setup.reach or layout.is_cube:
        depth, budget = (_VOLUME_DEPTH, _VOLUME) if setup.is_volume else (min(_SLAB_DEPTH, share), _SLAB)
        budget = _SLAB if setup.selection.everything else _CUBE if layout.is_cube else budget
        area = budget / (min(depth + 2 * setup.reach, layout.frames) * layout.channels)
        most = min(max(math.isqrt(int(area)) - 2 * setup.halo, _EDGES[0]), _EDGES[1])
        fitting = area >= math.prod(layout.plane_shape) and max(layout.plane_shape) <= 2 * _EDGES[1]
        edge = edge or (max(layout.plane_shape) if fitting else _evened(most, max(layout.plane_shape)))
    elif setup.guided:  # Each tile learns its own weights, so a cut can show inside a cloud.
        edge = edge or _evened(_EDGES[1], max(layout.plane_shape))
    elif setup.surveys or (math.prod(layout.plane_shape) > _LARGE_PLANE and not alters):
        edge = edge or setup.large_tile
    shape = layout.tile_shape(edge)
    if setup.surveys and not setup.reach:
        depth = max(min(_LIGHT_RUN // (math.prod(shape) * layout.channels), _DEEPEST_RUN, share), 1)
    if (
        math.prod(-(-n // size) for n, size in zip(layout.shape, layout.chunks(shape), strict=True))
        > _MOST_TILES
    ):
        raise ValueError(f"The shape {layout.shape} makes too many tiles. Split it, or raise the tile size.")
    return shape, depth


def _evened(most: int, side: int) -> int:
    """An edge of at most `most` that leaves no sliver of the `side`."""
    return math.ceil(side / math.ceil(side / most))
