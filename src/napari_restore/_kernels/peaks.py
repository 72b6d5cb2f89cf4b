"""Finding the peaks that could be defects, and those that tell how far noise reaches.

Planes are flat. `across` and `down` are the steps to a pixel's neighbours. A tail is a `Tail.table`.
"""

from .._core.types import Floats, Mask
from .constants import HALF, f32
from .elementwise import Value, each, elementwise, maximum, minimum, part
from .ranks import sort_eight


@part
def scale_at(tail: Floats, level: Value) -> Value:
    last = tail.shape[1] - 1
    level, k, rest = minimum(maximum(level, tail[0, 0]), tail[0, last]), 1, last
    while rest > 1:  # A binary search for the first level that is no lower.
        half = rest // 2
        k, rest = k + half * (tail[0, k + half - 1] < level), rest - half
    share = (level - tail[0, k - 1]) / (tail[0, k] - tail[0, k - 1])
    return tail[1, k - 1] + share * (tail[1, k] - tail[1, k - 1])


@elementwise
def scan(rows: Floats, across: int, down: int, bar: float, on_slopes: bool, marks: Mask) -> None:
    """Mark the local maxima that stand `bar` over something two pixels away.

    With `on_slopes`, also what stands that far over both its neighbours along an edge. The first mark is for
    the pixel two steps down and two across in `rows`.
    """
    first = 2 * down + 2 * across
    here, left, right = rows[first:], rows[first - across :], rows[first + across :]
    up, up_left, up_right = rows[first - down :], rows[first - down - across :], rows[first - down + across :]
    low, low_left, low_right = (
        rows[first + down :],
        rows[first + down - across :],
        rows[first + down + across :],
    )
    far_up, far_left, far_right = rows[2 * across :], rows[2 * down :], rows[first + 2 * across :]
    far_low = rows[first + 2 * down :]
    for k in each(len(marks)):
        beside, over = maximum(left[k], right[k]), maximum(up[k], low[k])
        corners = maximum(maximum(up_left[k], up_right[k]), maximum(low_left[k], low_right[k]))
        far = minimum(minimum(far_up[k], far_low[k]), minimum(far_left[k], far_right[k]))
        marked = here[k] >= maximum(maximum(beside, over), maximum(corners, far + bar))
        if on_slopes:
            slope = maximum(abs(up[k] - low[k]), abs(left[k] - right[k]))
            marked |= (here[k] > minimum(beside, over) + bar) & (slope > f32(4) * bar)
        marks[k] = marked


@elementwise
def steep(
    flat: Floats, places: Floats, across: int, down: int, tail: Floats, least: float, kept: Mask
) -> None:
    """Keep the `places` from which three of the four ways have a step down of nearly `least` scales."""
    for n in each(len(places)):
        at, ways = places[n], 0
        beside = minimum(flat[at - 2 * across], flat[at + 2 * across])
        lowest = minimum(beside, minimum(flat[at - 2 * down], flat[at + 2 * down]))
        bar = f32(0.7) * least * scale_at(tail, lowest)
        for step in (across, -across, down, -down):
            first, second, third = flat[at + step], flat[at + 2 * step], flat[at + 3 * step]
            ways = ways + (maximum(flat[at] - first, maximum(first - second, second - third)) > bar)
        kept[n] = ways >= 3


@elementwise
def mark_maxima(flat: Floats, down: int, marks: Mask) -> None:
    """Mark what exceeds all eight neighbours. The first mark is for the pixel one down and one across."""
    up_left, up, up_right = flat[0:], flat[1:], flat[2:]
    left, here, right = flat[down:], flat[down + 1 :], flat[down + 2 :]
    low_left, low, low_right = flat[2 * down :], flat[2 * down + 1 :], flat[2 * down + 2 :]
    for k in each(len(marks)):
        sides = maximum(maximum(left[k], right[k]), maximum(up[k], low[k]))
        corners = maximum(maximum(up_left[k], up_right[k]), maximum(low_left[k], low_right[k]))
        marks[k] = here[k] > maximum(sides, corners)


@elementwise
def measure_maxima(
    flat: Floats, places: Floats, down: int, levels: Floats, gaps: Floats, on_flat: Mask
) -> None:
    """The median of each peak's neighbours, its gap over the highest, and whether five hold one value."""
    for n in each(len(places)):
        at = places[n]
        upper = flat[at - down - 1], flat[at - down], flat[at - down + 1]
        lower = flat[at + down - 1], flat[at + down], flat[at + down + 1]
        a, b, c, d, e, f, g, h = sort_eight((*upper, flat[at - 1], flat[at + 1], *lower))
        levels[n], gaps[n], on_flat[n] = (
            HALF * (d + e),
            flat[at] - h,
            (a == e) | (b == f) | (c == g) | (d == h),
        )
