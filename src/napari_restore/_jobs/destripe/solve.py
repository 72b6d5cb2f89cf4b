"""From the summed differences of a whole plane to its stripes. The method is our own.

The stripes are a Gaussian field. Its spectrum is the power by which slow changes along the lines exceed
quicker ones, which only the scene has. The scene's differences across the lines are heavy-tailed, so an edge
or a road that stands far out of the stripes is left. Reweighted least squares finds the likeliest field.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from ..._core.types import Floats, Mask
from .differences import DIFFERENCES, LineDifferences, difference
from .frame import Frame

#: Stripes may fade over as few as this many cells. Quicker changes than that show the scene alone.
_FADING = 2.7
#: Below this frequency across the lines, in cycles a pixel, the scene hides the stripes, whose power is then
#: taken to stay as it is above.
_LOWEST = 0.04
#: The spectrum is smoothed over this share of the frequencies.
_SMOOTHING = 0.05
#: Power counts from this factor over the scene's.
_EXCESS = 1.8
#: Stripes fade if the slow changes have this many times the scene's power, over all frequencies.
_FADES = 1.6
_ROUNDS, _STEPS = 4, 20
#: A cell's own misfit counts this much beside that of the cells around it.
_OWN_MISFIT = 0.5
#: The scene's differences are not independent, so each tells less than it seems to.
_TRUST, _TRUST_IF_FADING = (0.4, 1.0, 0.2), (0.1, 1.0, 0.03)
#: A step between lines of more than this many of their deviations is an edge, and adds no more to the
#: spectrum.
_WILD = 6.0
#: Stripes of any strength go if they are at most this many lines wide.
_WIDEST = 2
#: Wider things stay if their steps are over this many times the usual ones.
_EDGE = 4.0
#: A smooth line reaches this many lines beyond its steepest part.
_FLANK = 4
#: The smooth part of a profile: Savitzky and Golay's parabola through seven points.
_SMOOTH_PART = np.array([-2, 3, 6, 7, 6, 3, -2]) / 21
#: Stripes are clear of the scene where they have this many times its power.
_CLEAR = 8.0
#: The leak is measured with weights this share of the way back to the first ones. It suits real scenes best.
_UNFAVOURED = 0.6
#: The scene's leak into the fit is averaged over about this many frequencies.
_LEAK_WIDTH = 2.0
#: Where the scene matters, the fit has already shrunk the stripes' power to about this share.
_USUAL_RESPONSE = 0.75
#: A frame has stripes of its own, beside its stack's, if they show between these frequencies.
_FINE = 0.2, 0.4
#: The power at the lowest frequencies is at most this many times that an octave above them.
_RISE = 1.5
#: A scene's shading is in the first few cosines across the plane, so the stripes' power fades below this.
_SHADING = 2
#: Broad bands are the scene's where they have over this many times the power that stripes should have.
_IMPLAUSIBLE = 2.0
#: Stripes may have as much power as they have at this frequency.
_BANDS = 0.03
#: No cell's misfit counts as less than this share of what its weight foretells.
_LEAST_MISFIT = 1 / 30


def total(parts: Sequence[LineDifferences], frame: Frame) -> tuple[Floats, Floats]:
    """The `sums` and the `levels` of the whole plane."""
    sums = np.zeros((2, 1 + len(DIFFERENCES), frame.segments, frame.lines + 1), np.float32)
    levels = np.zeros_like(sums[0, 0])
    for part in parts:
        rows, lines = (slice(k, k + n) for k, n in zip(part.corner, part.levels.shape, strict=True))
        sums[..., rows, lines] += part.sums
        levels[rows, lines] += part.levels
    return sums[..., :-1], levels[:, :-1]


def applied(field: Floats, taps: tuple[int, ...]) -> Floats:
    """The differences with these `taps` across the lines of a `field`."""
    return difference(np.pad(field, ((0, 0), (0, len(taps) - 1)), "edge"), taps)


def _adjoint(values: Floats, taps: tuple[int, ...]) -> Floats:
    """The adjoint of `applied`, for values that are 0 on the last lines."""
    return difference(np.pad(values, ((0, 0), (len(taps) - 1, 0))), taps[::-1])


def _response(taps: tuple[int, ...], lines: int) -> Floats:
    """The power that a difference with these `taps` passes of each cosine across the lines."""
    return np.square(np.abs(np.fft.rfft(taps, 2 * lines)[:lines])).astype(np.float32)


def _edges(means: Floats, weights: Floats) -> Mask:
    """The differences (term, 1, line) that span a straight edge or road: a wild step with no quick return."""
    along = (weights * means).sum(axis=1) / (weights.sum(axis=0) + 1e-30)
    profile = scipy.ndimage.median_filter(np.cumsum(along[0]) - along[0], 2 * _WIDEST + 1, mode="nearest")
    usual = 1.48 * np.median(np.abs(along[:, weights.any(axis=0)]), axis=1)
    steps = np.abs([applied(profile[np.newaxis], taps) for taps in DIFFERENCES])
    return steps > _EDGE * usual[:, np.newaxis, np.newaxis]


def _broad_lines(means: Floats, weights: Floats, edges: Mask) -> Floats:
    """The differences (term, 1, line) of smooth lines, which are steep but have no kinks."""
    near = np.ones(2 * _FLANK + 1, bool)
    smooth = edges[2, 0] & ~scipy.ndimage.binary_dilation(edges[1, 0], near)
    flanks = scipy.ndimage.binary_opening(smooth, np.ones(3, bool))
    steps = (weights * means[0]).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
    slopes = np.convolve(steps, _SMOOTH_PART, "same") * scipy.ndimage.binary_dilation(flanks, near)
    profile = (np.cumsum(slopes) - slopes)[np.newaxis]
    return np.array([applied(profile, taps) for taps in DIFFERENCES], np.float32)


def _spectrum(steps: Floats, weights: Floats, needs_fine_detail: bool) -> Floats:
    """The stripes' power (mode along the lines, frequency across), from the steps between lines.

    If it `needs_fine_detail`, there is none unless it shows there too, where the scene cannot mimic it.
    """
    (segments, lines), seen = steps.shape, weights > 0
    # Busy cells are drawn to their line's mean, so that the scene hides less.
    mean = (weights * steps).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
    trust = np.minimum(np.sqrt(weights / np.median(weights[seen])), 1)
    rest, spread = (steps - mean) * trust, 1.48 * np.median(np.abs(mean[seen.any(axis=0)]))
    reach = 4 * 1.48 * np.median(np.abs(rest[seen]))
    modes = scipy.fft.dct(np.clip(rest, -reach, reach), axis=0, norm="ortho") / np.sqrt(np.mean(trust**2))
    modes[0] = np.clip(mean, -_WILD * spread, _WILD * spread) * np.sqrt(segments / seen.any(axis=0).mean())
    power = _smoothed(np.square(scipy.fft.dst(modes, axis=1, norm="ortho")))
    slow, low = max(int(segments / _FADING), 1), int(2 * _LOWEST * lines)
    scene = power[slow : 2 * slow].mean(axis=0) if segments > 1 else 0 * power[0]
    fades = (
        slow > 2 and np.median(power[1 : slow // 3 + 2].mean(axis=0)[low:] / (scene[low:] + 1e-30)) > _FADES
    )
    fine = slice(*(int(2 * frequency * lines) for frequency in _FINE))
    shown = np.array([power[0], power[: slow // 3 + 2].mean(axis=0)]) / (scene + 1e-30)
    if needs_fine_detail and np.median(shown[:, fine], axis=1).max() < _EXCESS:
        return np.zeros((1, lines), np.float32)
    # A smooth scene changes slowly too. Unless stripes fade, the next modes show how much of the first it is.
    beneath = scene if fades or segments < 4 else np.maximum(scene, power[1:4].mean(axis=0))
    power = np.r_[power[:1], scipy.ndimage.uniform_filter1d(power[1:slow], 3, axis=0)] if fades else power[:1]
    excess = np.maximum(power - _EXCESS * scene, 0)
    excess[0] = np.maximum(power[0] - beneath, 0)
    # The smoothed power of a step is that of a line, times the smoothed response.
    excess /= _smoothed(_response(DIFFERENCES[0], lines)[np.newaxis])
    if not fades:
        _hold_where_hidden(excess[0], power[0] < _CLEAR * beneath)
    excess[:, :low] = np.minimum(excess[:, low : low + 1], _RISE * excess[:, 2 * low : 2 * low + 1])
    squares = np.square(np.arange(lines))  # The first is 0, so the mean brightness stays.
    return (excess * squares / (squares + _SHADING**2)).astype(np.float32)


def _hold_where_hidden(excess: Floats, hidden: Mask) -> None:
    """Where a smooth scene has as much power as the stripes, an excess may be its own by chance."""
    clear = np.flatnonzero(~hidden[: int(2 * _FINE[0] * len(excess))])
    if len(clear):
        excess[: clear[0]] = np.minimum(excess[: clear[0]], excess[clear[0]])


def _smoothed(power: Floats) -> Floats:
    width = max(int(2 * _SMOOTHING * power.shape[1]), 9) | 1
    return scipy.ndimage.uniform_filter1d(scipy.ndimage.uniform_filter1d(power, width, axis=1), width, axis=1)


class _Model:
    """The field as a sum of cosines, each scaled so that its coefficient has a variance of 1."""

    def __init__(self, spectrum: Floats, segments: int) -> None:
        self.scale, self.rows = np.sqrt(spectrum), segments if len(spectrum) > 1 else 1
        self.scale /= np.float32(np.sqrt(segments / self.rows))

    def field(self, x: Floats) -> Floats:
        return scipy.fft.idct(
            scipy.fft.idct(x * self.scale, axis=1, norm="ortho"), n=self.rows, axis=0, norm="ortho"
        )

    def adjoint(self, field: Floats) -> Floats:
        return self.scale * scipy.fft.dct(
            scipy.fft.dct(field, axis=0, norm="ortho")[: len(self.scale)], axis=1, norm="ortho"
        )

    def fit(self, x: Floats, means: Floats, weights: Floats) -> Floats:
        """Preconditioned conjugate gradients from `x`."""
        pulls = weights * means
        if self.rows == 1:
            weights, pulls = (each.sum(axis=1, keepdims=True) for each in (weights, pulls))

        def back(terms: Iterable[Floats]) -> Floats:
            return self.adjoint(np.sum(list(map(_adjoint, terms, DIFFERENCES)), axis=0))

        def normal(x: Floats) -> Floats:
            field = self.field(x)
            return x + back([w * applied(field, taps) for w, taps in zip(weights, DIFFERENCES, strict=True)])

        usual = sum(
            w.mean() * _response(taps, x.shape[1]) for w, taps in zip(weights, DIFFERENCES, strict=True)
        )
        inverse, residual = 1 / (1 + self.scale**2 * usual), back(pulls) - normal(x)
        heading, previous = np.zeros_like(x), 1.0
        for _ in range(_STEPS * (1 if self.rows > 1 else 3)):
            if (energy := float(np.sum(inverse * residual**2, dtype=float))) < 1e-6:
                break
            heading, previous = inverse * residual + energy / previous * heading, energy
            response = normal(heading)
            length = energy / float(np.sum(heading * response, dtype=float))
            x, residual = x + length * heading, residual - length * response
        return x


def _without_shading(x: Floats) -> Floats:
    """The coefficients of a `_Model`, less the outline of a scene that hardly changes along the lines.

    That has far more power than the prior allows, from the lowest frequency up. Hum has a peak instead.
    """
    lines = x.shape[1]
    middle = np.maximum(np.arange(lines), 2)
    start, stop = middle // 2, np.minimum(2 * middle + 2, lines)  # An octave to either side.
    running = np.r_[0, np.cumsum(np.square(x[0], dtype=float))]
    power = np.minimum.accumulate((running[stop] - running[start]) / (stop - start))
    most = _IMPLAUSIBLE * max(power[int(2 * _BANDS * lines)], 1)
    return np.vstack([x[0] * most / np.maximum(power, most), x[1:]], dtype=np.float32)


def halvings(segments: int) -> Floats:
    """Two patterns of signs along the lines, each with as many of one as of the other."""
    return np.sign(np.cos(np.pi * np.outer([1, 2], np.arange(segments) + 0.5) / segments)).astype(np.float32)


def _wiener_shares(model: _Model, misfit: Floats, used: Floats, first: Floats) -> Floats:
    """The share of each coefficient that is stripes, by Wiener's rule.

    A smooth scene errs alike on many lines, which the fit does not reckon with. A fit to the misfit with half
    of its signs turned can find no stripes, and so shows how much of the scene gets through.
    """
    # The weights that were `used` last favour the cells that happen to fit, and would hide the leak.
    weights, start = used * (first / (used + 1e-30)) ** _UNFAVOURED, np.zeros_like(model.scale)
    weights *= used.mean(axis=(1, 2), keepdims=True) / (weights.mean(axis=(1, 2), keepdims=True) + 1e-30)
    leaks = [model.fit(start, misfit * signs[:, np.newaxis], weights) for signs in halvings(misfit.shape[1])]
    leak = scipy.ndimage.gaussian_filter1d(np.mean(np.square(leaks), axis=0), _LEAK_WIDTH, axis=1)
    return np.minimum(1 / (_USUAL_RESPONSE + leak), 1)


def field_of(sums: Floats, known: Floats | None = None) -> Floats:
    """The stripes (segment, line) that the `sums` of one model show, beside any that are `known`."""
    start = np.zeros((1, sums.shape[2]), np.float32) if known is None else known
    field = _with_further_stripes(sums, start, True, needs_fine_detail=known is not None)
    # The prior of fading stripes is cautious, and leaves a part of what runs the whole length.
    return _with_further_stripes(sums, field, False) if len(field) > 1 else field


def of_detectors(sums: Floats, known: Floats | None = None) -> Floats:
    """Like `field_of`, for lines that each have an error of their own, all along their length."""
    start = np.zeros((1, sums.shape[2]), np.float32) if known is None else known
    return _with_further_stripes(sums, start, False, needs_fine_detail=known is not None, white=True)


def centred(field: Floats, sums: Floats, gains: bool) -> Floats:
    """The `field`, shifted so that taking it out keeps the mean brightness of the cells that hold data."""
    seen, spread = sums[0, 0] > 0, np.broadcast_to(field, sums.shape[2:])
    if not seen.any():
        return field
    if not gains:
        return field - spread[seen].mean()
    # A cell's level is the mean of its line and the next.
    levels, factors = np.sqrt(sums[1, 0][seen] / sums[0, 0][seen]), np.exp(spread)
    factors += applied(factors, DIFFERENCES[0]) / 2
    return field + np.log(np.average(1 / factors[seen], weights=levels + 1e-30))


def _with_further_stripes(
    sums: Floats, known: Floats, may_fade: bool, needs_fine_detail: bool = False, white: bool = False
) -> Floats:
    """The `known` field plus the stripes that the `sums` show beyond it.

    Those may fade along the lines if `may_fade`, and are independent from line to line if `white`.
    """
    weights, (segments, lines) = sums[0], sums.shape[1:]
    seen = weights > 0
    if lines < 8 or not seen.any():
        return known
    means = (sums[1:] / np.where(seen, weights, 1) - [applied(known, taps) for taps in DIFFERENCES]) * seen
    unit = float(np.abs(means[0][seen]).mean()) or 1.0
    means, weights = means / np.float32(unit), weights * np.float32(unit**2)
    plain = ~_edges(means, weights)
    means = means - _broad_lines(means, weights, ~plain) * seen
    spectrum = _spectrum(means[0] * plain[0], weights, needs_fine_detail)[: None if may_fade else 1]
    if white:
        fine = int(2 * _FINE[0] * lines)
        spectrum[:, :fine] = np.minimum(spectrum[:, :fine], spectrum[:, fine:].mean())
    model = _Model(spectrum, segments)
    trust = np.array(_TRUST if model.rows == 1 else _TRUST_IF_FADING, np.float32)[:, np.newaxis, np.newaxis]
    floor, x = np.float32(_LEAST_MISFIT) / np.where(seen, weights, 1), np.zeros_like(model.scale)
    misfit = means - (weights * means).sum(axis=1, keepdims=True) / (weights.sum(axis=0) + np.float32(1e-30))
    for _ in range(_ROUNDS if model.scale.any() else 0):
        squares = np.square(misfit) * seen * plain
        variance = scipy.ndimage.uniform_filter(squares, (1, 3, 5)) + _OWN_MISFIT * squares + floor
        x = model.fit(x, means, trust * seen * plain / variance)
        misfit = means - [applied(model.field(x), taps) for taps in DIFFERENCES]
    if model.rows == 1 and model.scale.any() and segments >= 4:
        x = x * _wiener_shares(model, misfit, trust * seen * plain / variance, weights)
    return known + np.float32(unit) * model.field(_without_shading(x))
