"""The scales on which radar is stored, and how many looks its speckle has."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..._core.types import Floats
from ..._denoiser.inputs import BAND_EDGES
from ..._denoiser.level import SHARES, WHITE
from ..._engine.plan import Verdict, caution, skip
from ..._engine.samples import Sample
from ..._noise.estimates import blocks

_BLOCK = 8
#: The spectrum is measured in this share of the blocks of `_WIDE_BLOCK` pixels a side.
_FLATTEST = 0.3
_WIDE_BLOCK = 16
#: Speckle is white if its highest band keeps this share of the middle one's power. The rest is then texture.
_LEVELS_OFF = 0.4
#: Speckle has at least one look. Where a sample seems to have less, that is texture.
_FEWEST_LOOKS = 1.0
#: With more looks than this, there is no speckle to speak of.
MOST_LOOKS = 1000.0
#: The diagnosis names speckle of up to this many looks. Sentinel-1's ground range products have 4.4, and
#: weaker speckle cannot be told from the texture of an optical scene.
_PLAIN_LOOKS = 8.0
#: Its relative noise differs by less than this factor between the dark and the bright blocks. Those must
#: differ by `_CONTRAST`, so that photon noise would not pass.
_EVEN = 1.2
_CONTRAST = 3.0
#: Speckle is everywhere: the smoothest tenth of the blocks has this share of the usual deviation. Real
#: single-look scenes gave 0.85, and optical ones with the same median 0.4 to 0.7.
_EVERYWHERE = 0.8
#: This share of the pixels may stay under the noise floor.
_UNDER_FLOOR = 5e-4
#: No speckle is as strong as this many looks.
_IMPOSSIBLE_LOOKS = 0.5
#: The cube root of speckle has no skew, and the scene's texture adds less than this.
_SKEWED = 0.4
#: Backscatter in dB lies within this of 0.
_MOST_LIKELY_DECIBELS = 100


@dataclass(frozen=True)
class Speckle:
    #: The equivalent number of looks.
    looks: float = 1.0
    #: As for `NoiseLevel`.
    spectrum: tuple[float, ...] = WHITE
    #: How many dates to either side lend their looks.
    frames: int = 0
    #: The thermal noise that was subtracted from an intensity, which left some of it negative.
    noise_floor: float = 0.0

    def __post_init__(self) -> None:
        if not self.looks > 0 or len(self.spectrum) != len(WHITE):
            raise ValueError("The looks must be positive, with a power for each band.")


class Stored(NamedTuple):
    #: The scale.
    value: str
    looks: float


def to_intensity(values: Floats, scale: str) -> Floats:
    if scale == "dB":
        return 10 ** (np.clip(values, -300, 300) / 10)
    return np.square(values) if scale == "amplitude" else values


def from_intensity(values: Floats, scale: str) -> Floats:
    if scale == "dB":
        return 10 * np.log10(np.maximum(values, 1e-30))
    return np.sqrt(np.maximum(values, 0)) if scale == "amplitude" else values


def root_moments(looks: float) -> tuple[float, float]:
    """The mean and the deviation of the cube root of speckle with a mean of 1, which is nearly normal."""
    mean, square = (scipy.special.poch(looks, power) / looks**power for power in (1 / 3, 2 / 3))
    return float(mean), float(np.sqrt(square - mean**2))


def looks_of(relative_deviation: float) -> float:
    """The inverse of the ratio of the `root_moments`."""
    looks = np.geomspace(0.3, MOST_LOOKS, 200)
    ratios = [deviation / mean for mean, deviation in map(root_moments, looks)]
    return float(np.interp(-relative_deviation, np.negative(ratios), looks))


class _Blocks(NamedTuple):
    """The moments of the cube root of the intensity in each block."""

    means: Floats
    deviations: Floats
    skews: Floats
    #: The relative size of the steps between neighbours, which the scene's texture hardly raises.
    steps: Floats


def _blocks(roots: Floats) -> _Blocks | None:
    if min(roots.shape[1:]) < _BLOCK:
        return None
    values = blocks(roots, _BLOCK).reshape(-1, _BLOCK**2)
    if len(values := values[values.min(axis=1) < values.max(axis=1)]) < 4:
        return None
    means = values.mean(axis=1)
    relative = values / means[:, np.newaxis] - 1
    deviations = relative.std(axis=1, ddof=1)
    steps = np.abs(np.diff(relative.reshape(-1, _BLOCK, _BLOCK))).mean(axis=(1, 2))
    return _Blocks(means, deviations, np.mean(relative**3, axis=1) / deviations**3, steps)


def _band_powers(roots: Floats) -> Floats | None:
    """The relative variance in the denoiser's bands of frequency, in the flattest blocks.

    Speckle is as strong there as anywhere, and a radar correlates it along each axis by itself.
    """
    if min(roots.shape[1:]) < _WIDE_BLOCK:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(roots, (_WIDE_BLOCK,) * 2, (1, 2))
    values = windows[:, ::_BLOCK, ::_BLOCK].reshape(-1, _WIDE_BLOCK, _WIDE_BLOCK)
    if len(values := values[np.ptp(values, axis=(1, 2)) > 0]) < 4:
        return None
    power = np.square(
        scipy.fft.dctn(values / values.mean(axis=(1, 2), keepdims=True) - 1, axes=(1, 2), norm="ortho")
    )
    firsts = (2 * _WIDE_BLOCK * np.array(BAND_EDGES)).astype(int)
    order = np.argsort(power[:, : firsts[1], : firsts[1]].sum(axis=(1, 2)), kind="stable")
    flat, widths = power[order[: max(int(_FLATTEST * len(order)), 2)]].mean(axis=0), np.diff(firsts)
    bands = np.add.reduceat(np.add.reduceat(flat, firsts[:-1], 0), firsts[:-1], 1) / np.outer(widths, widths)
    if bands[2, 2] > _LEVELS_OFF * bands[1, 1]:
        return np.full_like(bands, bands[2, 2])
    bands[0, 0] = bands[0, 1] * bands[1, 0] / (bands[1, 1] + 1e-30)
    return bands


def measure(intensities: Floats, frames: int = 0) -> Speckle | None:
    """From patches with NaN for no data. None if they have no noise."""
    floor = 0.0
    if np.mean(intensities < 0) > 2 * _UNDER_FLOOR:
        floor = float(f"{-np.nanquantile(intensities, _UNDER_FLOOR):.3g}")
    roots = np.cbrt(np.maximum(intensities + floor, 0))
    if (found := _blocks(roots)) is None:
        return None
    if (power := _band_powers(roots)) is None:
        power = np.full(SHARES.shape, np.median(found.deviations) ** 2)
    variance = float(np.sum(power * SHARES))
    looks = max(looks_of(np.sqrt(variance)), _FEWEST_LOOKS)
    return Speckle(
        float(f"{looks:.3g}"), tuple(float(f"{p / variance:.3g}") for p in power.ravel()), frames, floor
    )


class _Signs(NamedTuple):
    """What tells speckle from other noise, and from the scene's texture."""

    looks: float
    #: The bright blocks' light over the dark ones', and the same ratio of their relative noise.
    contrast: float
    rise: float
    skew: float
    evenness: float

    @property
    def are_of_speckle(self) -> bool:
        is_multiplied = self.contrast > _CONTRAST and 1 / _EVEN < self.rise < _EVEN
        is_plain = _IMPOSSIBLE_LOOKS < self.looks < _PLAIN_LOOKS and self.evenness > _EVERYWHERE
        return is_multiplied and is_plain and self.skew < _SKEWED


def _signs(intensities: Floats) -> _Signs | None:
    if (found := _blocks(np.cbrt(np.maximum(intensities, 0)))) is None:
        return None
    order, usual = np.argsort(found.means), float(np.median(found.deviations))
    dark, bright = order[: max(len(order) // 5, 1)], order[-max(len(order) // 5, 1) :]
    return _Signs(
        looks_of(usual),
        (np.median(found.means[bright]) / np.median(found.means[dark])) ** 3,
        np.median(found.steps[bright]) / np.median(found.steps[dark]),
        abs(float(np.median(found.skews))),
        np.quantile(found.deviations, 0.1) / usual,
    )


def likely_scale(sample: Sample) -> Stored | None:
    """Return the scale on which the noise is speckle, and its looks, or None if it is not speckle on any."""
    values, choices = sample.model.scaling.restore(sample.patches), []
    if sample.model.sensor.is_drawn or not np.isfinite(values).any():
        return None
    low, high = np.nanmin(values), np.nanmax(values)
    if low < 0 and max(-low, high) >= _MOST_LIKELY_DECIBELS:
        return None
    for scale in ["intensity", "amplitude"] if low >= 0 else ["dB"]:
        if (signs := _signs(to_intensity(values, scale))) and signs.are_of_speckle:
            choices.append((signs.skew, scale, max(signs.looks, _FEWEST_LOOKS)))
    return Stored(*min(choices)[1:]) if choices else None


def verdict(values: Floats, speckle: Speckle | None, scale: str) -> Verdict | None:
    """Judge whether the noise in some `values` is speckle on the `scale` that the user has named."""
    if speckle is None:
        return None
    signs = _signs(to_intensity(values, scale) + speckle.noise_floor)
    if signs is None:
        return None
    if signs.looks < _IMPOSSIBLE_LOOKS:
        return skip(
            f"Speckle was not removed, since as {scale} the values scatter more than any speckle does. "
            "Check the scale that the radar is stored on, and any factor that the file gives for its "
            "values."
        )
    # The relative noise of photons falls with the root of the light. Half way to that is no speckle.
    if signs.contrast > _CONTRAST and signs.rise < min(signs.contrast**-0.25, _EVEN**-3):
        return caution(
            "The noise does not grow in proportion to the signal, as speckle does, so bright parts may lose "
            "detail. Check the scale. For an image that is not radar, denoise it instead."
        )
    return None
