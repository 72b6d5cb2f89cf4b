"""Sorting a few numbers by fixed comparisons. They need no branch, so a loop over pixels vectorises."""

from .constants import HALF
from .elementwise import Value, maximum, minimum, part

Eight = tuple[Value, Value, Value, Value, Value, Value, Value, Value]


@part
def _order(a: Value, b: Value) -> tuple[Value, Value]:
    return minimum(a, b), maximum(a, b)


@part
def sort_eight(values: Eight) -> Eight:
    a, b, c, d, e, f, g, h = values
    (a, c), (b, d), (e, g), (f, h) = _order(a, c), _order(b, d), _order(e, g), _order(f, h)
    (a, e), (b, f), (c, g), (d, h) = _order(a, e), _order(b, f), _order(c, g), _order(d, h)
    (a, b), (c, d), (e, f), (g, h) = _order(a, b), _order(c, d), _order(e, f), _order(g, h)
    (c, e), (d, f) = _order(c, e), _order(d, f)
    (b, e), (d, g) = _order(b, e), _order(d, g)
    (b, c), (d, e), (f, g) = _order(b, c), _order(d, e), _order(f, g)
    return a, b, c, d, e, f, g, h


@part
def median_of_four(a: Value, b: Value, c: Value, d: Value) -> Value:
    (a, b), (c, d) = _order(a, b), _order(c, d)
    return HALF * (maximum(a, c) + minimum(b, d))


@part
def median_of_sixteen(first: Eight, second: Eight) -> Value:
    """The median of two sorted eights. With one reversed, the lesser of each pair is in the lower half."""
    lower, upper = _order(first[0], second[7])
    for k in range(1, 8):
        lesser, greater = _order(first[k], second[7 - k])
        lower, upper = maximum(lower, lesser), minimum(upper, greater)
    return HALF * (lower + upper)
