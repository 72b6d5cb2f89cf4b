"""From a bounded sample of one plane to the `NoiseModel` that every tile of it is solved with."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.types import LIMIT, Array, Floats, Mask, Noise, Window
from .._core.values import as_signed
from . import blanks, estimates, origin, sparse, tails, variance
from .classify import classify
from .model import Blanks, Impulses, NoiseModel, Scaling, Sensor, Tail

#: A plane is sampled in up to this many patches along each axis.
_PATCHES = 6
#: A patch's edge, in pixels.
_PATCH = 64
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


def _measurements(values: Array, valid: Mask) -> tuple[Mask, Blanks, float | None]:
    """The `valid` pixels that show the sensor's noise, the values that are blank, and the saturation."""
    blank = blanks.find_flags(values, valid)
    valid = blanks.measured(values, valid, blank)
    filled, fill = origin.filled_areas(values, valid)
    blank = blanks.with_areas(blank, values, valid, filled, fill)
    measured = blanks.measured(values, valid, blank)
    if not (measured & ~filled).any():
        return valid, Blanks(), None
    return measured & ~filled, blank, blanks.saturation(values, measured)


def assess(
    values: Array,
    valid: Mask,
    noise: Noise,
    value_range: tuple[float, float] | None,
    signal: bool,
    hints: bool = False,
    lone_photons: bool = True,
) -> Finding:
    """What the `valid` pixels of the patches `values` show. With `hints`, also what a keyword would repair.

    Unless there can be `lone_photons`, no peak is taken for one.
    """
    named, sensor, blank = noise != "auto", Sensor(), Blanks()
    if wraps := not value_range and origin.has_wrapped(values, valid):
        values = as_signed(values)
    if not signal and origin.is_drawn(values, valid):
        sensor = Sensor("classes" if origin.holds_classes(values, valid) else "drawn")
    elif not signal:
        valid, blank, saturation = _measurements(values, valid)
        sensor = Sensor(saturation=value_range[1] if value_range else saturation)
    values = values if valid.all() else np.where(valid, values, values[valid][0] if valid.any() else 0)
    extremes = float(values.min()), float(values.max())
    black, white = value_range or extremes
    if not valid.any() or white == black:
        scaling = Scaling(black, max(abs(black), 1.0), -LIMIT, LIMIT)
        # Nothing is known of the noise, so only a defect that the user names is looked for in the rest.
        tail = tails.believing(Tail(), Sensor("drawn", quantisation=1.0))
        unseen = Impulses(noise if named else "none", named), scaling, replace(sensor, bright=tail, dark=tail)
        return Finding(NoiseModel(*unseen, signal=signal), extremes)

    # Everything is measured with black at 0 and white at 1, and then put in the solvers' units.
    sample = np.clip((values - np.float64(black)) / (white - black), -LIMIT, LIMIT).astype(np.float32)
    if not sensor.is_drawn and origin.is_mosaic(sample, valid):
        sample, valid, sensor = (
            origin.lattices(sample),
            origin.lattices(valid),
            replace(sensor, kind="mosaic"),
        )
    between = valid & (sample > 0) & (sample < 1)
    sensor = replace(sensor, quantisation=estimates.quantisation(_chosen(sample, valid)))
    cut = 0.0 if named or signal or sensor.is_drawn else origin.threshold(sample, valid)
    if signal:
        impulses = Impulses(noise if named else "random_valued", named, random=estimates.click_share(sample))
    elif sensor.is_drawn and not named:
        impulses = Impulses()
    elif cut:
        impulses, blank = Impulses("hot_pixels"), replace(blank, areas=(), rim=0)
    else:
        impulses = classify(sample, valid, between, noise, sensor.quantisation)
    good = between if impulses.salt + impulses.pepper and between.any() else valid
    doubtful, line, found = 0.0, None, None
    if not impulses.is_dense and not signal:
        coarse = replace(sensor, quantisation=max(sensor.quantisation, _CUT_AS_STEP * cut))
        learnt, impulses, found, doubtful = sparse.learn(sample, valid, coarse, impulses, lone_photons)
        sensor = replace(learnt, quantisation=sensor.quantisation)
        line = variance.variance_line(sample, good & ~found)
    hidden = impulses.hidden_share
    start, stop = estimates.signal_span(_chosen(sample, good), hidden)
    texture = estimates.texture(sample, good, hidden)
    line = line or _robust_line(sample, between, hidden, start, texture)
    clipped = [np.count_nonzero(good & end) / np.count_nonzero(good) for end in (sample <= 0, sample >= 1)]

    unit = min(_HEADROOM * (stop - start), 1.0) or 1.0
    offset, scale = black + start * (white - black), unit * (white - black)
    # Computed just as pixels are normalised, so that salt compares equal to white.
    ends = max((black - offset) * (1 / scale), -LIMIT), min((white - offset) * (1 / scale), LIMIT)
    sensor = replace(
        sensor,
        typical_noise=math.sqrt(line.typical) / unit,
        dark_noise=math.sqrt(max(line.at(start), 0)) / unit,
        gain=line.gain / unit,
        quantisation=sensor.quantisation / unit,
        bright=_in_units(sensor.bright, start, unit),
        dark=_in_units(sensor.dark, start, unit),
        photon=sensor.photon / unit,
        clipped=tuple(round(float(share), 4) for share in clipped),
    )
    tracks = 0.0
    if hints and found is not None and sensor.kind == "measured":
        tracks = sparse.track_share((sample - np.float32(start)) / np.float32(unit), valid & ~found, sensor)
    if wraps:
        blank, sensor = replace(blank, flags=(), vast=None), replace(sensor, saturation=None)
    scaling = Scaling(offset, scale, *ends, bounded=value_range is not None, wraps=wraps)
    model = NoiseModel(impulses, scaling, sensor, blank, texture=texture / unit, signal=signal)
    return Finding(model, extremes, doubtful, tracks)


def _chosen(sample: Floats, marks: Mask) -> Floats:
    return sample.ravel() if marks.all() else sample[marks]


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
