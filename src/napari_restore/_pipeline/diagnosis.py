"""What is wrong with an image, as data and in plain words."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.layout import Layout, Plane
from .._core.types import Noise
from .._core.values import bit_depth
from .._diagnose.assess import Finding
from .._diagnose.classify import NATURAL
from .._tiling.schedule import Running
from .job import Job

_MOST_PLANES = 5
_KINDS = {
    "salt_pepper": "Salt and pepper",
    "random_valued": "Random values",
    "mixed": "Salt, pepper and random values",
    "hot_pixels": "Hot or dead pixels",
}


@dataclass(frozen=True)
class ChannelDiagnosis:
    """The findings for one channel, in the image's units.

    Attributes
    ----------
    value_range
        The least and the greatest value in the sample.
    bit_depth
        The likely depth of the sensor, or None for floats and negative values.
    noise, density
        The kind of impulses, as `restore` names it, and the share of pixels that they hit.
    sigma
        The grain's typical standard deviation.
    gain
        How much the grain's variance rises with each unit of intensity.
    missing
        The share of pixels that are nodata.
    """

    value_range: tuple[float, float]
    bit_depth: int | None
    noise: Noise
    density: float
    sigma: float
    gain: float
    missing: float

    def __str__(self) -> str:
        if self.missing == 1:
            return "No data in the sample."
        depth = f" (likely {self.bit_depth}-bit)" if self.bit_depth else ""
        found = f"{_KINDS[self.noise]} in {100 * self.density:.2g}% of pixels" if self.density else None
        low, high = self.value_range
        rising = ", more where bright" if self.gain * (high - low) > 2 * self.sigma * self.sigma else ""
        sentences = [
            found or "No impulses found",
            f"Values {low:.6g} to {high:.6g}{depth}",
            f"Grain about {self.sigma:.3g}{rising}",
            *([f"{100 * self.missing:.2g}% of pixels are missing"] if self.missing else []),
        ]
        return ". ".join(sentences) + "."


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found. Print it for plain words, or use `dataclasses.asdict`.

    Attributes
    ----------
    channels
        For each channel: its ``value_range``, ``bit_depth``, ``noise``, ``density``, ``sigma``, ``gain``
        and ``missing``.
    """

    channels: tuple[ChannelDiagnosis, ...]

    @property
    def noise(self) -> Noise:
        """The kind of impulses in the worst channel."""
        return max(self.channels, key=lambda channel: channel.density).noise

    @property
    def density(self) -> float:
        """The share of pixels hit, over all channels."""
        return float(np.mean([channel.density for channel in self.channels]))

    def __str__(self) -> str:
        if len(self.channels) == 1:
            return str(self.channels[0])
        return "\n".join(f"Channel {number}: {channel}" for number, channel in enumerate(self.channels))


def _spread_planes(layout: Layout) -> list[Plane]:
    """A few planes of each channel, from the first to the last."""
    groups: dict[int, list[Plane]] = {}
    for plane in layout.planes():
        channel = 0 if layout.channel_place is None else plane[layout.channel_place]
        groups.setdefault(channel, []).append(plane)
    places = np.unique(np.linspace(0, len(groups[0]) - 1, _MOST_PLANES).round().astype(int))
    return [group[place] for group in groups.values() for place in places]


def diagnose_job(job: Job, planes: Sequence[Plane] | None = None) -> Running[Diagnosis]:
    """Diagnose `planes`, or a few spread through the stack."""
    planes, apart = planes or _spread_planes(job.layout), job.layout.channel_place
    channels: dict[int, list[ChannelDiagnosis]] = {}
    for plane, findings in zip(planes, (yield from job.examine(planes)), strict=True):
        for channel, finding in enumerate(findings):
            number = channel if apart is None else plane[apart]
            channels.setdefault(number, []).append(_describe(finding, job.image.dtype))
    return Diagnosis(tuple(_combine(channels[number], job.image.dtype) for number in sorted(channels)))


def _describe(finding: Finding, dtype: np.dtype) -> ChannelDiagnosis:
    damage, low, high = finding.damage, *finding.value_range
    density = damage.hot + damage.dead or damage.salt + damage.pepper + damage.random
    noise = damage.noise
    if not density or (noise == "hot_pixels" and density < NATURAL):
        noise, density = "none", 0.0
    sigma, gain = finding.grain * damage.scale, damage.gain * damage.scale
    depth = bit_depth(low, high, dtype)
    return ChannelDiagnosis((low, high), depth, noise, density, sigma, gain, finding.absent)


def _combine(planes: list[ChannelDiagnosis], dtype: np.dtype) -> ChannelDiagnosis:
    missing = float(np.mean([plane.missing for plane in planes]))
    planes = [plane for plane in planes if plane.missing < 1] or planes
    low, high = min(p.value_range[0] for p in planes), max(p.value_range[1] for p in planes)
    kinds = Counter(plane.noise for plane in planes if plane.density).most_common(1)
    return replace(
        planes[0],
        value_range=(low, high),
        bit_depth=bit_depth(low, high, dtype),
        noise=kinds[0][0] if kinds else "none",
        density=math.fsum(plane.density for plane in planes) / len(planes),
        sigma=float(np.median([plane.sigma for plane in planes])),
        gain=float(np.median([plane.gain for plane in planes])),
        missing=missing,
    )
