"""Whether a sample was measured at all, through a colour mosaic or not, and which parts of it are mere fill.

A sample has the axes (patch, row, column).
"""

import numpy as np

from .._core.types import Array, Floats, Mask
from .._core.values import as_signed, solid
from .estimates import blocks, first_step

#: Noise leaves pixels that equal no neighbour: at least 4% of those beside a change of value, even in whole
#: counts. Outlines leave next to none.
_LONELY_IN_DRAWINGS = 0.01
#: In patches of one value, pixels two apart differ up to twice as often as neighbours. In noise, as often.
_PATCHY = 1.4
#: Among such patches, less than this share of the neighbours differ.
_MOST_BORDER = 0.3
#: Thin lines are not patchy, but are drawn in at most this many values.
_FEW_INKS = 16
#: Rounded light has patches of so many values in an unbroken run, which no legend of classes has.
_TERRACES = 32
#: Over this share of its steps along each axis are to the next value, which is rare between labels.
_TO_THE_NEXT = 0.4
#: A band of one value is this long at least.
_BAND = 32
#: Fill has fewer specks on it than this share of its rim.
_SPECKS_ON_FILL = 0.1
#: A threshold blackens at least this share of the pixels.
_CUT_AWAY = 0.03
#: It blackens this many times what is white, as salt and pepper never do.
_OVER_WHITE = 2
#: With fewer pixels left than this, none can be recognised.
_FEWEST_KEPT = 100
#: The lowest 2% of the values then span at most this much of what the next 8% do. In a Gaussian it is 3.
_ABRUPT = 0.8
#: Negative values that wrapped round are of at least this many kinds, where a saturated pixel is of one.
_WRAPPED_VALUES = 4
#: They lie within this share of the range from its top.
_WRAPPED_REACH = 0.02
#: A mosaic's pattern is this many times the step within one colour. Noise alone gives about 0.15.
_PATTERN = 0.7
#: It is looked for in blocks of this edge.
_MOSAIC_BLOCK = 16


def _around(sample: Array) -> list[Array]:
    """The eight neighbours of every inner pixel."""
    height, width = sample.shape[1:]
    return [sample[:, i : height - 2 + i, j : width - 2 + j] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]


def _count(marks: list[Mask]) -> Array:
    return sum(mark.view(np.uint8) for mark in marks)


def _changes(sample: Array, valid: Mask, lag: int) -> float:
    """The share of the pixels `lag` apart that differ."""
    pairs = [(np.s_[:, lag:], np.s_[:, :-lag]), (np.s_[:, :, lag:], np.s_[:, :, :-lag])]
    both = [valid[a] & valid[b] for a, b in pairs]
    differ = sum(
        np.count_nonzero((sample[a] != sample[b]) & m) for (a, b), m in zip(pairs, both, strict=True)
    )
    return differ / max(sum(map(np.count_nonzero, both)), 1)


def is_drawn(sample: Array, valid: Mask) -> bool:
    """Whether it is a mask, labels, a class map or line art, which have outlines and no noise."""
    if min(sample.shape[1:]) < 3 or (changes := _changes(sample, valid, 1)) > 2 * _MOST_BORDER:
        return False
    if changes < _MOST_BORDER and _is_patchy(sample, valid, changes):
        return True
    inner = sample[:, 1:-1, 1:-1]
    equal = _count([other == inner for other in _around(sample)])
    beside_change = (equal < 8) & (_count(_around(valid)) == 8) & valid[:, 1:-1, 1:-1]
    lonely = np.count_nonzero(beside_change & (equal == 0))
    return bool(lonely < _LONELY_IN_DRAWINGS * np.count_nonzero(beside_change))


def _is_patchy(sample: Array, valid: Mask, changes: float) -> bool:
    return _changes(sample, valid, 2) >= _PATCHY * changes and not _is_terraced(sample, valid)


def _is_terraced(sample: Array, valid: Mask) -> bool:
    """Whether its patches are those that rounding makes of smooth light."""
    levels = np.unique(sample[..., 1:][(sample[..., 1:] == sample[..., :-1]) & valid[..., 1:]]).astype(float)
    if len(levels) < _TERRACES:
        return False
    next_up = 1.5 * np.diff(levels).min()
    breaks = np.flatnonzero(np.r_[True, np.diff(levels) > next_up, True])
    if np.diff(breaks).max() < _TERRACES:
        return False
    known = np.where(valid, sample, np.nan)
    steps = (np.abs(np.diff(known, axis=axis)) for axis in (1, 2))
    return all(np.mean(each[each > 0] < next_up) > _TO_THE_NEXT for each in steps if (each > 0).any())


def holds_classes(sample: Array, valid: Mask) -> bool:
    """Whether a drawn image is made of patches or lines, and not of smooth shading."""
    changes = _changes(sample, valid, 1)
    return changes < _MOST_BORDER and (
        _is_patchy(sample, valid, changes) or len(np.unique(sample[valid])) <= _FEW_INKS
    )


def filled_areas(sample: Array, valid: Mask) -> tuple[Mask, float | None]:
    """Where one value fills an area or a band, as in a module gap, a blank border or a saturated patch.

    Also returns the value that fills the most area. A background that is dotted with lone photons is not
    fill.
    """
    filled, commonest = np.zeros(sample.shape, bool), None
    if min(sample.shape[1:]) < 3:
        return filled, None
    across, down = sample[:, :, 1:] == sample[:, :, :-1], sample[:, 1:] == sample[:, :-1]
    bands = across.all(axis=2, keepdims=True) & (sample.shape[2] >= _BAND)
    bands = bands | (down.all(axis=1, keepdims=True) & (sample.shape[1] >= _BAND))
    seeds = bands.copy()
    seeds[:, 1:, 1:] |= solid(across[:, 1:] & down[:, :, 1:], 4)
    values, counts = np.unique(sample[seeds & valid], return_counts=True)
    for value in values[np.argsort(-counts, kind="stable")[:3]]:
        same = (sample == value) & valid
        touching = _count(_around(same))[~same[:, 1:-1, 1:-1]]
        if np.count_nonzero(touching >= 7) <= _SPECKS_ON_FILL * np.count_nonzero(touching):
            area = solid(same)
            filled |= area | (same & bands)
            commonest = value.item() if commonest is None and area.any() else commonest
    return filled, commonest


def has_wrapped(sample: Array, valid: Mask) -> bool:
    """Whether an unsigned sample runs down through zero, and on from the top of its range."""
    if (
        sample.dtype.kind != "u"
        or sample.dtype.itemsize == 1
        or not (below := valid & (as_signed(sample) < 0)).any()
    ):
        return False
    signed = as_signed(sample)
    depths = -signed[below].astype(float)
    if (
        len(np.unique(depths)) < _WRAPPED_VALUES
        or (reach := np.quantile(depths, 0.9)) > _WRAPPED_REACH * np.iinfo(sample.dtype).max
    ):
        return False
    return bool(np.count_nonzero(valid & (signed >= 0) & (signed <= reach)) >= len(depths) / 2)


def threshold(sample: Floats, valid: Mask) -> float:
    """The level under which all was set to black, or 0. The values above it start at once, with no tail."""
    black, white = (np.count_nonzero(valid & end) for end in (sample <= 0, sample >= 1))
    if black < max(_CUT_AWAY * np.count_nonzero(valid), _OVER_WHITE * white):
        return 0.0
    kept = sample[valid & (sample > 0)]
    if len(kept) < _FEWEST_KEPT or first_step(kept):
        return 0.0
    least, low, higher = np.sort(kept)[[0, len(kept) // 50, len(kept) // 10]].tolist()
    return least if low - least <= _ABRUPT * (higher - low) else 0.0


def is_mosaic(sample: Floats, valid: Mask) -> bool:
    """Whether, in most blocks, the pixels alternate along both axes, as behind a Bayer filter."""
    if min(sample.shape[1:]) < _MOSAIC_BLOCK:
        return False
    cut = blocks(sample, _MOSAIC_BLOCK)[blocks(valid, _MOSAIC_BLOCK).all(axis=(1, 2))]
    cut = cut[:: len(cut) // 128 + 1]

    def alternates(rows: Floats) -> Mask:
        before, here, after = rows[..., :-2:2], rows[..., 1:-1:2], rows[..., 2::2]
        swing = here - (before + after) / 2
        pattern = np.maximum(*(np.abs(swing[:, parity::2].mean(axis=(1, 2))) for parity in (0, 1)))
        steady = np.maximum(*(np.abs(np.sign(swing[:, parity::2]).mean(axis=(1, 2))) for parity in (0, 1)))
        steps = np.sort(np.abs(after - before).reshape(len(rows), -1))
        mean, median = steps.mean(axis=1), steps[:, steps.shape[1] // 2]
        usual = np.where(median > 0, np.minimum(mean, 2 * median), mean)  # Impulses inflate the mean.
        return (pattern > _PATTERN * usual) & (steady > 0.5)

    return bool(len(cut) and np.mean(alternates(cut) & alternates(cut.swapaxes(1, 2))) > 0.5)


def lattices(sample: Array) -> Array:
    """Each colour of a mosaic as patches of its own."""
    height, width = (n // 2 * 2 for n in sample.shape[1:])
    return np.concatenate([sample[:, i:height:2, j:width:2] for i, j in np.ndindex(2, 2)])
