"""The noise model of one channel of one whole plane. Every tile of the plane gets the same.

Solvers see ``(image - offset) / scale``, in which the signal spans about 1. All other intensities here are in
those units, and the densities are shares of the pixels that hold data.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .. import _kernels as kernels
from .._core.types import Array, Floats, Mask, Noise
from .._core.values import as_signed


@dataclass(frozen=True)
class Scaling:
    offset: float = 0.0
    scale: float = 1.0
    black: float = 0.0
    white: float = 1.0
    #: Whether the user vouches that no true value lies outside `black` and `white`.
    bounded: bool = False
    #: Whether the top of an unsigned range holds negative values, as subtracting a dark frame leaves them.
    wraps: bool = False

    def normalise(self, values: Array, unknown: Mask) -> Floats:
        """As float32, with 0 where `unknown`."""
        return kernels.scaling.normalise(
            as_signed(values) if self.wraps else values, unknown, self.offset, self.scale
        )

    def restore(self, values: Floats) -> Floats:
        """Normalised `values` in the image's units, as float64."""
        return values.astype(np.float64) * self.scale + self.offset

    def variance_line(self, floor: float, gain: float, units: "Scaling") -> tuple[float, float]:
        """The variance ``floor + gain * x`` in other `units`, as its floor and gain in these."""
        ratio = units.scale / self.scale
        return (floor + gain * (self.offset - units.offset) / units.scale) * ratio**2, gain * ratio


@dataclass(frozen=True)
class Tail:
    """How far noise carries a pixel past all its neighbours, in one direction.

    That gap is at most exponential: it exceeds ``t`` scales in a share ``exp(-t)`` of the local extremes.
    """

    #: The neighbours' brightness, rising, and the scale at each.
    levels: tuple[float, ...] = (0.0,)
    scales: tuple[float, ...] = (1.0,)
    #: The scale where the neighbours all hold one value, as on a clipped background.
    #: It is None if noise never does so.
    on_flat: float | None = None

    @cached_property
    def _table(self) -> Floats:
        """Beyond the brightest level seen, the scale grows as photon noise would."""
        seen = self.levels[-1] - self.levels[0] + self.scales[-1]
        further = 4.0 ** np.arange(1, 12)
        levels = np.concatenate([self.levels, self.levels[-1] + seen * (further - 1)])
        scales = np.concatenate([self.scales, self.scales[-1] * np.sqrt(further)])
        table = np.array([levels, scales], np.float32)
        return table.compress([True, *(table[0, 1:] > table[0, :-1])], axis=1)

    @cached_property
    def _flipped(self) -> Floats:
        levels, scales = self._table[:, ::-1]
        return np.array([-levels, scales])

    def table(self, sign: int = 1) -> Floats:
        """Rising levels and the scale at each, for an image that is multiplied by `sign`."""
        return self._table if sign > 0 else self._flipped

    def at(self, level: Floats) -> Floats:
        return np.interp(level, *self._table)


@dataclass(frozen=True)
class Sensor:
    """What made the image. A drawn one has no noise. Nor has one of classes, whose values are mere names."""

    kind: Literal["measured", "mosaic", "drawn", "classes"] = "measured"
    #: The noise's variance at intensity x is ``dark_noise**2 + gain * max(x, 0)``.
    dark_noise: float = 0.0
    gain: float = 0.0
    #: The noise's standard deviation at the median intensity.
    typical_noise: float = 0.0
    #: The smallest step between two values.
    quantisation: float = 0.0
    bright: Tail = field(default_factory=Tail)
    dark: Tail = field(default_factory=Tail)
    #: The mean height of a single photon where a multiplier makes it vary, or 0.
    photon: float = 0.0
    #: The shares of the pixels at which the noise is cut off, at black and at white.
    clipped: tuple[float, ...] = (0.0, 0.0)
    #: The value, in the image's units, that only says that the light was at least so much.
    saturation: int | float | None = None

    # The names of release 0.2, which programs can reach through `Recipe.resolved`.
    grain = property(lambda self: self.dark_noise)
    quantum = property(lambda self: self.quantisation)

    @property
    def is_drawn(self) -> bool:
        return self.kind in ("drawn", "classes")

    @property
    def floor(self) -> float:
        """The variance in the dark. Whole-numbered data is never smoother than its steps."""
        return max(self.dark_noise, 0.7 * self.quantisation, 1e-4) ** 2


@dataclass(frozen=True)
class Impulses:
    noise: Noise = "none"
    #: Whether the user named the kind, which is then believed.
    named: bool = False
    salt: float = 0.0
    pepper: float = 0.0
    random: float = 0.0
    hot: float = 0.0
    dead: float = 0.0
    #: Where hot or dead pixels are common, the chance that a good pixel may be taken for one. Otherwise 0.
    hot_risk: float = 0.0
    dead_risk: float = 0.0
    #: A kind that the image seemed to have, but which is left because nothing shows a scene beneath it.
    suspected: Noise = "none"

    @property
    def has_extremes(self) -> bool:
        return self.noise in ("salt_pepper", "mixed")

    @property
    def has_random_values(self) -> bool:
        return self.noise in ("random_valued", "mixed")

    @property
    def is_dense(self) -> bool:
        return self.has_extremes or self.has_random_values

    @property
    def hidden_share(self) -> float:
        """The share of random values among the pixels that look good."""
        return min(self.random / max(1 - self.salt - self.pepper, 1e-3), 0.97)


@dataclass(frozen=True)
class Blanks:
    """The values, in the image's units, that are no measurements though no nodata tag names them."""

    #: These are blank where they fill an area or line the plane's edge, as after a rotation or a shift.
    areas: tuple[int | float, ...] = ()
    #: How many pixels beside such an area are mixed with it, as interpolation leaves them.
    rim: int = 0
    #: These are flags wherever they stand.
    flags: tuple[int | float, ...] = ()
    #: So is any value of at least this size.
    vast: float | None = None


@dataclass(frozen=True)
class NoiseModel:
    impulses: Impulses = field(default_factory=Impulses)
    scaling: Scaling = field(default_factory=Scaling)
    sensor: Sensor = field(default_factory=Sensor)
    blanks: Blanks = field(default_factory=Blanks)
    #: The share of all pixels that are masked, or are nodata to be filled.
    missing: float = 0.0
    #: The median difference between good neighbours.
    texture: float = 0.02
    #: The Gaussian noise that a solver is to remove, or 0, and whether it is to undo a blur.
    sigma: float = 0.0
    blurred: bool = False
    #: Whether this is a 1-D signal rather than a plane.
    signal: bool = False

    @property
    def bad_share(self) -> float:
        impulses = self.impulses
        return 1 - (1 - self.missing) * (1 - impulses.salt - impulses.pepper - impulses.random)

    @property
    def is_smoothed(self) -> bool:
        return self.blurred or self.sigma > 0

    @cached_property
    def of_one_colour(self) -> "NoiseModel":
        """The model of the plane that one colour of a mosaic makes."""
        if self.sensor.kind != "mosaic":
            return self
        return replace(self, sensor=replace(self.sensor, kind="measured"))
