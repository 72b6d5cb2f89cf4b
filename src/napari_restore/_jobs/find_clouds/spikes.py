"""Clouds as spikes in time. The method is our own.

A cloud is there on one date only, so a pixel is clouded if it stands out from the clear dates both before and
after. A change that lasts does so on one side only. A series has (date, row, column) for each band, with NaN
for no data.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..common.dates import interpolated

#: By its number, each band that a sign needs.
Bands: TypeAlias = Floats | Mapping[int, Floats]

# The numbers below were chosen on real series of Sentinel-2 NDVI, of CBERS and of Landsat.
#: A spike stands this many deviations of the series' own scatter over both sides, and its rim this share of
#: it.
_SPIKE, _RIM = 2.5, 0.4
#: The land may change by a spike's height in this many days, and so many times as fast where a date has only
#: one side.
_DAYS, _AT_THE_ENDS = 30.0, 2
#: Values are first blurred by this many pixels. A rim reaches so many from its spike.
_BLUR, _RIM_REACH = 0.7, 6
#: In an index, this share of a spike is enough where the contrast of the land, over so many pixels, falls by
#: this logarithm too.
_VEILED, _TEXTURE, _VEIL = 0.25, 4.0, 0.2
#: A pixel is covered too if this share of those within so many pixels of it are.
_ENCLOSED, _SPECK = 0.8, 2
HALO = 24
#: The scatter is at least this share in reflectance, and of an index's range.
_LEAST_SCATTER = 0.03
#: Fewer dates than this have no two sides. They are compared with each other and with their own medians.
FEWEST_FOR_SPIKES = 4
#: A cloud then stands this many deviations over its own scene, and a date is cloudy from this share on.
_OWN_LAND, _CLOUDY = 5.0, 0.01
#: The scatter is read from this quantile of the steps, and again so many times without what was found.
_SMALL_STEP, _ROUNDS = 0.25, 3
#: Clouds brighten a band if it departs this many times as far over its median of so many dates as under it.
#: Visible bands gave 1 to 45, and NDVI 0.003 to 1.5.
_BRIGHTENED, _USUAL_DATES = 1.65, 5
#: The logarithms for clouds and for shadows start at the band's median over these.
_DARKEST = 4, 20
#: Shadows are sought in one of the first so many bands. Landsat's thermal ones come after those.
_REFLECTED = 6


@dataclass(frozen=True)
class Sign:
    """How clouds or shadows show in one band: as spikes in ``way * value``, or in ``way * log(value)``."""

    band: int = 0
    way: int = 1
    #: The value that the logarithm starts from, or None for an index.
    floor: float | None = None
    #: The height of a spike.
    height: float = 1.0
    #: In a short series, each date's median, and how far over that its own land reaches.
    levels: tuple[float, ...] = ()
    reaches: tuple[float, ...] = ()

    def scores(self, series: Bands) -> Floats:
        """Return (date, row, column) of a `series`, higher where more covered."""
        values = series[self.band]
        if self.floor is not None:
            values = np.log(np.maximum(values, self.floor))
        known, blur = ~np.isnan(values), kernels.windows.gaussian
        planes = np.where(known, self.way * values, 0).astype(np.float32)
        for plane, own in zip(planes, known, strict=True):
            plane[:] = np.where(
                own, blur(plane, _BLUR) / (blur(own.astype(np.float32), _BLUR) + 1e-9), np.nan
            )
        return planes - np.reshape(self.levels, (-1, 1, 1)).astype(np.float32) if self.levels else planes


def _clearest_before(scores: Floats, rises: Floats) -> Floats:
    """Return the least of the earlier `scores`, each with the `rises` that have been allowed since."""
    least = np.full_like(scores, np.nan)
    for date in range(1, len(scores)):
        least[date] = np.fmin(least[date - 1], scores[date - 1]) + rises[date - 1]
    return least


def _last_two_before(scores: Floats, rises: Floats) -> Floats:
    """Like `_clearest_before`, of only the two latest dates that have a score."""
    last, second = np.full((2, *scores.shape), np.nan, scores.dtype)
    for date in range(1, len(scores)):
        is_new = ~np.isnan(scores[date - 1])
        second[date] = np.where(is_new, last[date - 1], second[date - 1]) + rises[date - 1]
        last[date] = np.where(is_new, scores[date - 1], last[date - 1]) + rises[date - 1]
    return np.fmin(last, second)


def _over_both_sides(scores: Floats, others: Floats, times: Floats, height: float) -> Floats:
    """Return by how much the `scores` pass the clearest of the `others` on either side, within reason.

    A date that has only one side is compared with the two nearest, so that a change which has lasted stays.
    """
    rises = (np.diff(times) * height / _DAYS).astype(np.float32)

    def sides(before: Callable[[Floats, Floats], Floats], rises: Floats) -> tuple[Floats, Floats]:
        return before(others, rises), before(others[::-1], rises[::-1])[::-1]

    both, one = (
        np.maximum(*sides(_clearest_before, rises)),
        np.fmax(*sides(_last_two_before, _AT_THE_ENDS * rises)),
    )
    return scores - np.where(np.isnan(both), one, both)


def _scatter(scores: Floats) -> float:
    """Return the deviation of the steps between each date and the next that has a value."""
    last, steps = np.full_like(scores[0], np.nan), []
    for plane in scores:
        steps.append(np.abs(plane - last)[~np.isnan(plane - last)])
        last = np.where(np.isnan(plane), last, plane)
    every = np.concatenate(steps)
    # Most steps may be into or out of a cloud, so the smallest decide.
    return (
        float(np.quantile(every, _SMALL_STEP) / (2**0.5 * scipy.stats.norm.ppf(0.5 + _SMALL_STEP / 2)))
        if len(every)
        else 0.0
    )


def _dullness(scores: Floats) -> Floats:
    """Return minus the logarithm of the local contrast of the finest detail."""
    blur, dull = kernels.windows.gaussian, np.empty_like(scores)
    for plane, out in zip(scores, dull, strict=True):
        filled = kernels.interpolate.without_nan(plane)
        out[:] = -np.log(blur(np.abs(filled - blur(filled, 1.0)), _TEXTURE) + np.float32(1e-30)) + 0 * plane
    return dull


def _marked(scores: Floats, others: Floats, times: Floats, sign: Sign) -> Mask:
    if sign.levels:
        over = np.minimum(
            scores - np.fmin.reduce(others), sign.height * scores / np.reshape(sign.reaches, (-1, 1, 1))
        )
    else:
        over = _over_both_sides(scores, others, times, sign.height)
        if sign.floor is None:
            dull = _dullness(scores)
            is_veiled = _over_both_sides(dull, dull, times, _VEIL) > _VEIL
            is_over = _over_both_sides(scores, others, times, _VEILED * sign.height) > _VEILED * sign.height
            over[is_veiled & is_over] = 2 * sign.height
    near = np.array([kernels.windows.dilate(plane > sign.height, _RIM_REACH) for plane in over])
    return near & (over > _RIM * sign.height)


def covered(series: Bands, times: Floats, signs: tuple[Sign, ...]) -> Mask:
    """Return where a `series`, in the order of its `times`, shows any of the signs.

    Shadows are sought first, since beside one a clear date would look like haze.
    """
    scores = [sign.scores(series) for sign in signs]
    found = np.zeros((len(signs), *scores[0].shape), bool)
    for k in [*reversed(range(len(signs))), *range(1, len(signs))]:
        others = np.where(np.delete(found, k, axis=0).any(axis=0), np.nan, scores[k])
        found[k] = _marked(scores[k], others, times, signs[k])
    return np.array([_closed(*each) for each in zip(found.max(axis=0), np.isnan(scores[0]), strict=True)])


def _closed(found: Mask, lacking: Mask) -> Mask:
    """Add the specks amid what was `found`. As the only data there, they would be spread into the fill."""
    if not found.any():
        return found
    share = kernels.windows.box_sum(found | lacking, _SPECK) / (2 * _SPECK + 1) ** 2
    return found | ((share > _ENCLOSED) & ~lacking & kernels.windows.dilate(found, _SPECK))


def _rise(values: Floats) -> float:
    """Return how far one band departs upwards from what is usual, over how far it does downwards."""
    if len(values) < FEWEST_FOR_SPIKES:
        usual = np.ma.median(np.ma.masked_invalid(values), axis=(1, 2), keepdims=True).filled(0)
    else:
        whole = np.nan_to_num(interpolated(values, np.arange(len(values))))
        usual = scipy.ndimage.median_filter(whole, _USUAL_DATES, axes=0, mode="mirror")
    up, down = (np.nansum(np.maximum(way * (values - usual), 0) ** 3, dtype=float) for way in (1, -1))
    return float(up / (down + 1e-30))


def _first_signs(bands: Floats) -> tuple[list[Sign], float]:
    """Return the signs without their heights, and the least scatter."""
    medians = np.ma.median(np.ma.masked_invalid(bands), axis=(1, 2, 3)).filled(0).tolist()
    # Bands are mostly in the order of their wavelengths, and haze shows best in the shortest.
    rises = list(map(_rise, bands))
    # Several bands are reflectance, unless clouds plainly lower them all.
    usual = 0 if len(bands) > 1 and max(rises) > 1 / _BRIGHTENED else None
    brightened = next((k for k, rise in enumerate(rises) if rise > _BRIGHTENED), usual)
    if brightened is not None and medians[brightened] > 0:
        infrared = int(np.argmax(medians[:_REFLECTED]))  # Over land, that is the brightest.
        shadows = [Sign(infrared, -1, medians[infrared] / _DARKEST[1])] * (len(bands) > 1)
        return [Sign(brightened, 1, medians[brightened] / _DARKEST[0]), *shadows], _LEAST_SCATTER
    band = brightened or int(np.argmax(np.isfinite(bands).any(axis=(1, 2, 3))))
    spread = float(np.ptp(np.nanquantile(bands[band], [0.01, 0.99])))
    return [Sign(band, -1 if brightened is None else 1)], _LEAST_SCATTER * spread


def _for_few_dates(series: Floats, times: Floats, signs: list[Sign], least: float) -> tuple[Sign, ...]:
    """Return signs that must stand out in their own scene too. Only a date with clouds is given shadows."""
    found: list[Sign] = []
    for sign in signs:
        scores = np.ma.masked_invalid(sign.scores(series))
        levels = np.ma.median(scores, axis=(1, 2), keepdims=True).filled(0)
        spreads = 1.48 * np.ma.median(np.abs(scores - levels), axis=(1, 2)).filled(0)
        reaches = _OWN_LAND * np.maximum(spreads, least)
        if found:
            reaches[covered(series, times, (found[0],)).mean(axis=(1, 2)) < _CLOUDY] = np.finfo(
                np.float32
            ).max
        height = _SPIKE * max(_scatter((scores - levels).filled(np.nan)), least)
        found.append(
            replace(
                sign, height=height, levels=tuple(levels.ravel().tolist()), reaches=tuple(reaches.tolist())
            )
        )
    return tuple(found)


def learn(series: Floats, times: Floats) -> tuple[Sign, ...]:
    """Return the signs of cloud, and of shadow if it has several bands, in a sample of a `series`."""
    signs, least = _first_signs(series)
    if len(times) < FEWEST_FOR_SPIKES:
        return _for_few_dates(series, times, signs, least)
    scores, found = [sign.scores(series) for sign in signs], np.zeros((), bool)
    for _ in range(_ROUNDS):
        heights = (_SPIKE * max(_scatter(np.where(found, np.nan, each)), least) for each in scores)
        signs = [replace(sign, height=height) for sign, height in zip(signs, heights, strict=True)]
        found = covered(series, times, tuple(signs))
    return tuple(signs)
