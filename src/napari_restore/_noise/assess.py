"""From a bounded sample of one plane to the `NoiseModel` that every tile of it is solved with."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.types import LIMIT, Array, Floats, Mask, Noise, Window
from . import estimates, origin, sparse, tails, variance
from .classify import classify
from .model import Impulses, NoiseModel, Scaling, Sensor, Tail

_PATCHES, _PATCH = 6, 64
#: The most pixels in the sample of a plane.
SAMPLE = (_PATCHES * _PATCH) ** 2
#: The solvers' unit is this many times the span of the signal, which leaves room for its peaks.
_HEADROOM = 1.5
#: Noise carries pixels across a threshold. With this share of it as the step, no such jump is a defect.
_CUT_AS_STEP = 0.25


def sample_windows(height: int, width: int) -> list[Window]:
    """Patches of one shape, each in the middle of an equal part of a plane."""

    def spread(size: int, edge: int) -> list[slice]:
        if size <= _PATCHES * edge:
            return [slice(0, size)]
        starts = [(2 * k + 1) * size // (2 * _PATCHES) - edge // 2 for k in range(_PATCHES)]
        return [slice(start, start + edge) for start in starts]

    return list(itertools.product(spread(height, _PATCH), spread(width, _PATCH if height > 1 else _PATCH**2)))


class Finding(NamedTuple):
    model: NoiseModel
    #: The noise's typical standard deviation, in the units of `model`.
    sigma: float
    #: The extremes of the sample, in the image's units.
    value_range: tuple[float, float]
    #: The share of pixels that stand out, but are left because they could be photons or detail.
    doubtful: float = 0.0
    #: The share of pixels at the heads of sharp tracks, which are left too.
    tracks: float = 0.0
    #: The share of the sample that is nodata.
    absent: float = 0.0
    #: The share that is off in every frame of its stack.
    fixed: float = 0.0


def assess(
    values: Array,
    valid: Mask,
    noise: Noise,
    value_range: tuple[float, float] | None,
    signal: bool,
    hints: bool = False,
    lone_photons: bool = True,
    more: Callable[[NoiseModel, Floats, Mask], NoiseModel] | None = None,
) -> Finding:
    """What the `valid` pixels of the patches `values` show. With `hints`, also what a keyword would repair.

    Unless there can be `lone_photons`, no peak is taken for one. `more` adds to the model, given the patches
    in its units and their good pixels.
    """
    named, sensor, fill = noise != "auto", Sensor(), None
    if not signal and origin.is_drawn(values, valid):
        sensor = Sensor("classes" if origin.holds_classes(values, valid) else "drawn")
    elif not signal:
        filled, fill = origin.filled_areas(values, valid)
        valid = valid & ~filled if (valid & ~filled).any() else valid
    values = values if valid.all() else np.where(valid, values, values[valid][0] if valid.any() else 0)
    extremes = float(values.min()), float(values.max())
    black, white = value_range or extremes
    if not valid.any() or white == black:
        scaling = Scaling(black, max(abs(black), 1.0), -LIMIT, LIMIT)
        # Nothing is known of the noise, so only a defect that the user names is looked for in the rest.
        tail = tails.believing(Tail(), Sensor("drawn", quantum=1.0))
        unseen = Impulses(noise if named else "none", named), scaling, replace(sensor, bright=tail, dark=tail)
        return Finding(NoiseModel(*unseen, signal=signal), 0.0, extremes)

    # Everything is measured with black at 0 and white at 1, and then put in the solvers' units.
    sample = np.clip((values - np.float64(black)) / (white - black), -LIMIT, LIMIT).astype(np.float32)
    if fill is not None and not black <= fill <= white:
        sensor = replace(sensor, fill=fill)
    if not sensor.is_drawn and origin.is_mosaic(sample, valid):
        sample, valid, sensor = (
            origin.lattices(sample),
            origin.lattices(valid),
            replace(sensor, kind="mosaic"),
        )
    between = valid & (sample > 0) & (sample < 1)
    sensor = replace(sensor, quantum=estimates.quantum(sample[valid]))
    cut = 0.0 if named or signal or sensor.is_drawn else origin.threshold(sample, valid)
    if signal:
        impulses = Impulses(noise if named else "random_valued", named, random=estimates.click_share(sample))
    elif sensor.is_drawn and not named:
        impulses = Impulses()
    elif cut:
        impulses = Impulses("hot_pixels")
    else:
        impulses = classify(sample, valid, between, noise, sensor.quantum)
    good = between if impulses.salt + impulses.pepper and between.any() else valid
    doubtful, line, found = 0.0, None, None
    if not impulses.is_dense and not signal:
        coarse = replace(sensor, quantum=max(sensor.quantum, _CUT_AS_STEP * cut))
        learnt, impulses, found, doubtful = sparse.learn(sample, valid, coarse, impulses, lone_photons)
        sensor = replace(learnt, quantum=sensor.quantum)
        line = variance.variance_line(sample, good & ~found)
    hidden = impulses.hidden_share
    start, stop = estimates.signal_span(sample[good], hidden)
    texture = estimates.texture(sample, good, hidden)
    line = line or _robust_line(sample, between, hidden, start, texture)
    clipped = [np.count_nonzero(good & end) / np.count_nonzero(good) for end in (sample <= 0, sample >= 1)]

    unit = min(_HEADROOM * (stop - start), 1.0) or 1.0
    offset, scale = black + start * (white - black), unit * (white - black)
    # Computed just as pixels are normalised, so that salt compares equal to white.
    ends = max((black - offset) * (1 / scale), -LIMIT), min((white - offset) * (1 / scale), LIMIT)
    sensor = replace(
        sensor,
        grain=math.sqrt(max(line.at(start), 0)) / unit,
        gain=line.gain / unit,
        quantum=sensor.quantum / unit,
        bright=_in_units(sensor.bright, start, unit),
        dark=_in_units(sensor.dark, start, unit),
        photon=sensor.photon / unit,
        clipped=tuple(round(float(share), 4) for share in clipped),
    )
    tracks = 0.0
    if hints and found is not None and sensor.kind == "measured":
        tracks = sparse.track_share((sample - np.float32(start)) / np.float32(unit), valid & ~found, sensor)
    scaling = Scaling(offset, scale, *ends, bounded=value_range is not None)
    model = NoiseModel(impulses, scaling, sensor, texture=texture / unit, signal=signal)
    if more:
        model = more(
            model,
            (sample - np.float32(start)) / np.float32(unit),
            good if found is None else good & ~found,
        )
    return Finding(model, math.sqrt(line.typical) / unit, extremes, doubtful, tracks)


def _in_units(tail: Tail, start: float, unit: float) -> Tail:
    """Rounded too, to keep recipes short."""
    levels = tuple(float(f"{(level - start) / unit:.5g}") for level in tail.levels)
    scales = tuple(float(f"{scale / unit:.3g}") for scale in tail.scales)
    return Tail(levels, scales, tail.on_flat and float(f"{tail.on_flat / unit:.3g}"))


def _robust_line(sample: Floats, between: Mask, hidden: float, dark: float, texture: float) -> variance.Line:
    """The variance among dense impulses, which leave too few good windows for `variance_line`."""
    levels, variances = estimates.variance_by_level(sample, between, hidden)
    if not np.median(variances) and min(sample.shape[1:]) > 2:
        # An image that was enlarged is constant within 2 x 2 cells, but not between them.
        levels, variances = estimates.variance_by_level(sample[:, 1:, 1:], between[:, 1:, 1:], hidden)
    if hidden > 0.55:  # Too few cells are intact to show the noise, but it cannot exceed the texture.
        variances = np.minimum(variances, texture**2)
    rise = levels[1:] - levels[0]
    far = rise > 0.25 * rise.max(initial=0)
    # Texture can only add to the variance, so the lowest slope is the true one.
    gain = max(float(np.min((variances[1:] - variances[0])[far] / rise[far])), 0.0) if far.any() else 0.0
    floor = float(max(np.median(variances - gain * np.maximum(levels - dark, 0)), variances.min() / 2))
    typical = float(np.median(variances))
    return variance.Line(dark + (typical - floor) / gain if gain else dark, typical, gain)
