"""What is known of one channel of one whole plane. The diagnosis makes it, and every tile gets the same.

Solvers see ``(image - offset) / scale``, in which the signal spans about 1. All other intensities here are in
those units, and the densities are shares of the pixels that hold data.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._core.types import Floats, Noise

#: The scale of a `Tail` in Gaussian noise, in standard deviations.
GAUSSIAN_SCALE = 0.63


@dataclass(frozen=True)
class Scaling:
    offset: float = 0.0
    scale: float = 1.0
    black: float = 0.0
    white: float = 1.0
    #: Whether the user vouches that no true value lies outside `black` and `white`.
    bounded: bool = False


@dataclass(frozen=True)
class Tail:
    """How far noise carries a pixel past all its neighbours, in one direction.

    That gap is at most exponential: it exceeds ``t`` scales in a share ``exp(-t)`` of the local extremes.
    """

    #: The neighbours' brightness, rising, and the scale at each.
    levels: tuple[float, ...] = (0.0,)
    scales: tuple[float, ...] = (1.0,)
    #: The scale where the neighbours all hold one value, as on a clipped background. None if noise never does so.
    on_flat: float | None = None

    @cached_property
    def _table(self) -> Floats:
        """Beyond the brightest level seen, the scale grows as photon noise would."""
        seen = self.levels[-1] - self.levels[0] + self.scales[-1]
        further = 4.0 ** np.arange(1, 12)
        levels = np.r_[self.levels, self.levels[-1] + seen * (further - 1)].astype(np.float32)
        distinct = np.r_[True, np.diff(levels) > 0]
        scales = np.r_[self.scales, self.scales[-1] * np.sqrt(further)]
        return np.array([levels[distinct], scales[distinct]], np.float32)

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
    #: The noise's variance at intensity x is ``grain**2 + gain * max(x, 0)``.
    grain: float = 0.0
    gain: float = 0.0
    #: The smallest step between two values.
    quantum: float = 0.0
    bright: Tail = field(default_factory=Tail)
    dark: Tail = field(default_factory=Tail)
    #: The mean height of a single photon where a multiplier makes it vary, or 0.
    photon: float = 0.0
    #: The shares of the pixels at which the noise is cut off, at black and at white.
    clipped: tuple[float, ...] = (0.0, 0.0)
    #: A value, in the image's units, that fills whole areas and is no measurement.
    fill: float | None = None

    @property
    def is_drawn(self) -> bool:
        return self.kind in ("drawn", "classes")

    @property
    def floor(self) -> float:
        """The variance in the dark. Whole-numbered data is never smoother than its steps."""
        return max(self.grain, 0.7 * self.quantum, 1e-4) ** 2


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
class Light:
    """What denoising and deconvolution by the model of the sensor go by."""

    #: The whole variance at intensity x is ``floor + gain * x``, with the part that neighbours share.
    floor: float = 0.0
    gain: float = 0.0
    #: That of the noise in neighbouring pixels, down and across.
    correlation: tuple[float, ...] = (0.0, 0.0)
    #: The level below which deconvolution takes no pixel, and how many steps it runs.
    ground: float = 0.0
    steps: int = 0


@dataclass(frozen=True)
class Stripes:
    #: The direction that they run in, in degrees anticlockwise from the rows: 0 for rows, and 90 for columns.
    angle: float = 90.0
    #: Whether they multiply the light, and do not add to it.
    gains: bool = False
    #: Their standard deviation: in the image's units, or for gains as a share of the light.
    strength: float = 0.0


@dataclass(frozen=True)
class NoiseModel:
    impulses: Impulses = field(default_factory=Impulses)
    scaling: Scaling = field(default_factory=Scaling)
    sensor: Sensor = field(default_factory=Sensor)
    #: The share of all pixels that are masked, or are nodata to be filled.
    missing: float = 0.0
    #: The median difference between good neighbours.
    texture: float = 0.02
    #: The Gaussian noise to remove, or 0.
    sigma: float = 0.0
    blurred: bool = False
    #: Whether this is a 1-D signal rather than a plane.
    signal: bool = False
    #: If there is none, `sigma` serves for the whole plane.
    light: Light | None = None
    #: Among repeats, the factor and the offset that make the median frame into this one.
    exposure: tuple[float, ...] = (1.0, 0.0)
    #: Those to remove.
    stripes: Stripes | None = None

    @property
    def bad_share(self) -> float:
        impulses = self.impulses
        return 1 - (1 - self.missing) * (1 - impulses.salt - impulses.pepper - impulses.random)

    @property
    def is_smoothed(self) -> bool:
        return self.blurred or self.sigma > 0

    @property
    def changes_every_pixel(self) -> bool:
        return self.is_smoothed or self.stripes is not None

    def __getattr__(self, name: str) -> Any:
        """Release 0.1 had one flat record, and programs read it through `Recipe.resolved`."""
        if name in ("faint_hot", "faint_dead"):
            return 0.0
        for part, kind in PARTS.items():
            if not name.startswith("_") and (hasattr(kind, name) or name in (f.name for f in fields(kind))):
                return getattr(getattr(self, part), name)
        raise AttributeError(name)


PARTS: dict[str, Any] = {"impulses": Impulses, "scaling": Scaling, "sensor": Sensor}
