"""How large a piece of work is.

It follows from the recipe and the shape alone, so no machine changes a result. Only a small GPU takes smaller
tiles.
"""

import math

from .._core.layout import Layout
from .setup import Setup

#: On a plane of more pixels than this, and in a stack, light steps take tiles of this edge.
_LARGE_PLANE, _LARGE_TILE = 2000**2, 1024
#: A task takes up to this many values of a stack, so that small frames share its overhead.
_LIGHT_RUN = 2**21
#: It takes no more planes than this.
_DEEPEST_RUN = 64
#: A task whose steps look at other planes holds about this many values, halo and all.
_SLAB = 10 * 2**20
#: One that works on a volume holds fewer, since it needs a dozen copies of them.
_VOLUME = 6 * 2**20
#: One with all dates and bands of a series holds more, since its halos are wide.
_SERIES = 32 * 2**20
#: Unless the user says how many threads to use, the tasks that run at once hold no more values of volumes
#: than this, nor more of a series than one may. With what else a run holds, they stay under 2 GiB.
_VOLUMES = 2 * _VOLUME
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
    layout, traits = setup.layout, setup.traits
    edge, depth, share = setup.tile_size, 1, math.ceil(layout.frames / _FEWEST_RUNS)
    if setup.reach or layout.is_cube:
        depth, budget = (_VOLUME_DEPTH, _VOLUME) if setup.is_volume else (min(_SLAB_DEPTH, share), _SLAB)
        takes_all = any(each.takes == "all planes" for each in traits)
        budget = _SERIES if takes_all else _CUBE if layout.is_cube else budget
        budget = min(budget, *(each.room or budget for each in traits))
        area = budget / (min(depth + 2 * setup.reach, layout.frames) * layout.channels)
        halo = (sum if takes_all else max)([each.halo or 0 for each in traits])
        most = min(max(math.isqrt(int(area)) - 2 * halo, _EDGES[0]), _EDGES[1])
        fitting = area >= math.prod(layout.plane_shape) and max(layout.plane_shape) <= 2 * _EDGES[1]
        edge = edge or (max(layout.plane_shape) if fitting else _evened(most, max(layout.plane_shape)))
    elif any(each.tiles == "uncut" for each in traits):
        edge = edge or _evened(_EDGES[1], max(layout.plane_shape))
    elif all(each.tiles == "large" for each in traits):
        edge = edge or large_edge(layout, setup.uses_stacks)
    shape = layout.tile_shape(edge)
    if setup.uses_stacks and not setup.reach:
        depth = max(min(_LIGHT_RUN // (math.prod(shape) * layout.channels), _DEEPEST_RUN, share), 1)
    if (
        math.prod(-(-n // size) for n, size in zip(layout.shape, layout.chunks(shape), strict=True))
        > _MOST_TILES
    ):
        raise ValueError(f"The shape {layout.shape} makes too many tiles. Split it, or raise the tile size.")
    return shape, depth


def most_workers(setup: Setup) -> int | None:
    """Return how many tasks may run at once, if that is fewer than a machine may have cores."""
    is_series = any(each.takes == "all planes" for each in setup.traits)
    if not (is_series or (setup.is_volume and setup.reach)):
        return None
    layout, (shape, depth), halo = setup.layout, choose(setup), sum(each.halo or 0 for each in setup.traits)
    sides = (min(edge + 2 * halo, side) for edge, side in zip(shape, layout.plane_shape, strict=True))
    held = math.prod(sides) * min(depth + 2 * setup.reach, layout.frames) * layout.channels
    return max(round(_SERIES / held), 1) if is_series else max(round(_VOLUMES / held), 2)


def large_edge(layout: Layout, in_stack: bool) -> int | None:
    """The edge of the tiles for light steps, or None for the usual ones."""
    return _LARGE_TILE if in_stack or math.prod(layout.plane_shape) > _LARGE_PLANE else None


def _evened(most: int, side: int) -> int:
    """An edge of at most `most` that leaves no sliver of the `side`."""
    return math.ceil(side / math.ceil(side / most))
