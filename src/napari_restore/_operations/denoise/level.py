"""How much noise a plane has at each brightness, and how far its neighbours share it."""

from dataclasses import dataclass

import numpy as np

from ..._engine.samples import Sample
from ..shared import noise_line
from . import correlation


@dataclass(frozen=True)
class NoiseLevel:
    #: The whole variance at intensity x is ``floor + gain * x``, in the units of the noise model.
    floor: float = 0.0
    gain: float = 0.0
    #: That of the noise in neighbouring pixels, down and across.
    correlation: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        if len(self.correlation) != 2 or not min(self.floor, self.gain) >= 0 < self.floor + self.gain:
            raise ValueError("A noise level must be positive.")


def measure(sample: Sample) -> NoiseLevel:
    sensor, (floor, gain) = sample.model.sensor, noise_line(sample)
    shared, factor = correlation.measure(np.nan_to_num(sample.patches), ~np.isnan(sample.patches))
    floor, gain = factor * floor, factor * gain
    return NoiseLevel(floor if gain else max(floor, sensor.quantisation**2 / 12, 1e-8), gain, shared)
