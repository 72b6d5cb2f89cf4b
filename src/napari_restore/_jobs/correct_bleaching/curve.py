"""The background of each frame, and the factor by which the specimen has faded, from thumbnails.

The factor between two frames is the commonest ratio of their bright pixels, so that cells which respond,
divide or enter do not bend it. If most of the specimen responds at once, that still looks like flicker. So
only what fading or the lamp can explain is undone: a sum of exponentials, what the background does too, and
what is random from frame to frame.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._core.types import Floats

#: The background is measured in this share of the pixels, those with the dimmest surroundings.
_DIMMEST = 0.25
#: A pixel is part of the specimen from this many deviations of the noise away from the background.
_BRIGHT = 5
#: Each frame is compared with those this many before it, so that errors do not add up.
_LAGS = 1, 4, 16, 64
_ROUNDS = 2
#: It takes this many pixels of the specimen to compare two frames.
_FEWEST_PIXELS = 3
#: Neighbouring pixels err alike, so no comparison counts as more than this many.
_MOST_INDEPENDENT = 30
#: No comparison is better than this share.
_LEAST_ERROR = 1e-3
#: Frames that cannot be compared are taken to be alike, within this much.
_UNKNOWN_ERROR = 1.0
#: Flicker is correlated from frame to frame by less than this.
_RANDOM = 0.4
#: No frame is brightened by more than the inverse of this.
LEAST_FACTOR = 0.02


class Curve(NamedTuple):
    """Each holds a number for each frame. They are NaN in one without data."""

    backgrounds: Floats
    factors: Floats
    #: The specimen's brightness over the factor. It is 1 where fading and flicker explain all.
    unexplained: Floats


def _deviation(values: Floats) -> float:
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _background(frame: Floats) -> tuple[float, float]:
    """The background's level and noise. Pixels are chosen by their neighbours, which avoids a bias."""
    known = np.isfinite(frame)
    filled = np.where(known, frame, frame[known].max())
    around = (9 * scipy.ndimage.uniform_filter(filled, (1, 3, 3), mode="mirror") - filled) / 8
    chosen = known & (around <= np.quantile(around[known], _DIMMEST))
    values, noise = frame[chosen], _deviation((frame - around)[chosen])
    middle = np.median(values)
    return float(middle + np.mean(np.clip(values - middle, -2 * noise, 2 * noise))), noise


def _commonest(values: Floats, weights: Floats) -> tuple[float, float]:
    """The middle and the width of the shortest interval that holds half of the weight."""
    order = np.argsort(values)
    values, weights, running = values[order], weights[order], np.cumsum(weights[order])
    ends = np.searchsorted(running, running - weights + running[-1] / 2)
    starts = np.flatnonzero(ends < len(values))
    start = starts[np.argmin(values[ends[starts]] - values[starts])]
    middle, width = (values[start] + values[ends[start]]) / 2, values[ends[start]] - values[start] + 1e-9
    for _ in range(4):
        near = weights * np.square(np.maximum(1 - np.square((values - middle) / (2 * width)), 0))
        middle = np.average(values, weights=near)
    return float(middle), float(width)


def _ratios(earlier: Floats, later: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
    """The pixels that are bright in both frames, the logarithms of their ratios, and their weights."""
    product = earlier * later
    both = np.flatnonzero(product > (_BRIGHT * noise) ** 2)
    light = np.sqrt(product[both])
    # A few very bright objects must not outvote the others.
    return both, np.log(later[both] / earlier[both]), np.minimum(light, light.mean() if len(both) else 0)


def _compared(ratios: Floats, weights: Floats) -> tuple[float, float]:
    """The logarithm of the factor between two frames, and its error."""
    if len(ratios) < _FEWEST_PIXELS:
        return 0.0, _UNKNOWN_ERROR
    ratio, width = _commonest(ratios, weights)
    return ratio, width / np.sqrt(min(len(ratios), _MOST_INDEPENDENT)) + _LEAST_ERROR


def _joined(pairs: Floats, ratios: Floats, errors: Floats) -> Floats:
    """The logarithm of each frame's brightness beside the first's, by least squares on the comparisons."""
    places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
    links, lags = (
        scipy.sparse.csr_array((np.tile([-1.0, 1.0], len(pairs)), places))[:, 1:],
        np.ptp(pairs, axis=1),
    )
    # Neighbours come first. Frames that lie further apart may show other cells in the same place.
    weights = (lags == 1) / errors**2
    for _ in range(4):
        weighted = links.T * weights
        logarithms = scipy.sparse.linalg.spsolve((weighted @ links).tocsc(), weighted @ ratios)
        weights = 1 / (errors**2 + np.square(links @ logarithms - ratios) * lags)
    return np.r_[0, logarithms]


def _brightness(light: Floats, noises: Floats) -> Floats:
    """The specimen's in each frame, beside that in the first.

    A slow response hides among the noise of two neighbouring frames. So a pixel that departs from the other
    pixels in any comparison counts less in all of them, in the next round.
    """
    pairs = np.array([(t - lag, t) for lag in _LAGS for t in range(lag, len(light))])
    trust = np.ones(light.shape[1])
    for _ in range(_ROUNDS):
        found, misfits, counts = [], np.zeros(len(trust)), np.zeros(len(trust))
        for s, t in pairs:
            pixels, ratios, weights = _ratios(light[s], light[t], np.sqrt(noises[s] * noises[t]))
            found.append(_compared(ratios, weights * trust[pixels]))
            misfits[pixels] += np.square(ratios - found[-1][0])
            counts[pixels] += 1
        misfits /= np.maximum(counts, 1)
        usual = np.quantile(misfits[counts > 0], 0.25) if counts.any() else 0
        trust = 1 / np.square(misfits + usual + _LEAST_ERROR**2)
    return np.exp(_joined(pairs, *np.transpose(found)))


def _fading(times: Floats, values: Floats) -> Floats:
    """The sum of falling exponentials that most of the positive `values` follow."""
    rates = np.r_[0, np.geomspace(0.05 / times[-1], 1, 16)]
    decays, weights = np.exp(-np.outer(times, rates)), np.ones(len(times))
    for _ in range(8):
        fitted = decays @ scipy.optimize.nnls(decays * (weights / values)[:, None], weights, maxiter=2000)[0]
        misfit = values / fitted - 1
        weights = 1 / np.sqrt(1 + np.square(misfit / (_deviation(misfit) + _LEAST_ERROR)))
    return fitted


def _explained(times: Floats, brightness: Floats, backgrounds: Floats) -> Floats:
    """The part of the specimen's `brightness` that is fading or flicker."""
    if len(times) < 4:
        return brightness
    lifted = backgrounds - backgrounds.min() + np.ptp(backgrounds) + 1e-30
    lamp, rest = lifted - _fading(times, lifted), np.log(brightness / _fading(times, brightness))
    steps, lamp_steps = np.diff(rest), np.diff(lamp)
    slope, weights = 0.0, np.ones(len(steps))
    for _ in range(4):
        slope = max(np.sum(weights * steps * lamp_steps) / (np.sum(weights * lamp_steps**2) + 1e-300), 0)
        misfit = steps - slope * lamp_steps
        weights = 1 / (1 + np.square(misfit / (2 * _deviation(misfit) + _LEAST_ERROR)))
    # Scattered light raises the background with a response too, but never without the lamp's own jitter.
    flicker = np.exp(slope * lamp) if _deviation(misfit) < 0.7 * _deviation(steps) else np.ones(len(times))
    smooth = flicker * _fading(times, brightness / flicker)
    rest = np.log(brightness / smooth)
    random = np.where(np.abs(rest) < 4 * _deviation(rest), rest, 0)
    is_random = abs(random[1:] @ random[:-1]) < _RANDOM * (random @ random)
    return smooth * np.exp(random) if is_random else smooth


def fit(frames: Floats) -> Curve:
    """`frames` is (time, plane, row, column), with NaN where there is no data."""
    curve = Curve(*np.full((3, len(frames)), np.nan))
    lit = [np.isfinite(each).mean() > 0.05 and np.nanmin(each) < np.nanmax(each) for each in frames]
    if len(times := np.flatnonzero(lit)) < 2:
        return curve
    backgrounds, noises = np.transpose([_background(frames[t]) for t in times])
    light = (frames[times].reshape(len(times), -1) - backgrounds[:, np.newaxis]).astype(np.float32)
    unit = float(np.nanmax(np.abs(light)))
    brightness = _brightness(light / unit, np.maximum(noises / unit, 1e-4))
    factors = _explained(times - times[0], brightness, backgrounds)
    curve.backgrounds[times], curve.unexplained[times] = backgrounds, brightness / factors
    curve.factors[times] = np.maximum(factors / factors[0], LEAST_FACTOR)
    return curve
