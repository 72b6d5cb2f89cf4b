"""What is wrong with an image, as data and in plain words."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.types import Noise
from .._core.values import bit_depth
from .._core.words import listing, percent
from .._jobs.registry import DECLARATIONS
from .._noise.assess import Finding
from .._noise.model import Sensor
from .._recipe.migrations import released_findings

_KINDS = {
    "salt_pepper": "salt and pepper",
    "random_valued": "random values",
    "mixed": "salt, pepper and random values",
    "hot_pixels": "hot or dead pixels",
}
_SENSORS = {
    "drawn": "A drawn or enlarged image with no noise, such as a mask or labels",
    "mosaic": "A colour mosaic",
    "counts": "Photon counts",
    "multiplier": "Multiplied photons, as from an EMCCD or a photomultiplier",
    "camera": "An image from a camera or scanner",
    "signal": "A 1-D signal",
}
#: By the fault that it cures, each job's declaration.
_CURES = {each.fault: each for each in DECLARATIONS.values()}
#: A multiplier's variance rises by at least this many times its photons' height, for each unit of light.
_MULTIPLIED = 0.8
#: Doubts about a smaller share of the pixels than this are not worth a sentence.
_WORTH_SAYING = 1e-4
#: A finding names its channels if they are fewer than this.
_MOST_NAMED = 5


def _as_keyword(name: str, value: Any) -> str:
    return name if value is None else f"{name}=True" if value is True else f'{name}="{value}"'


@dataclass(frozen=True)
class Advice:
    operation: str
    finding: Any
    #: What was found, without a full stop.
    sentence: str


@dataclass(frozen=True)
class ChannelDiagnosis:
    """The findings for one channel, in the image's units.

    Attributes
    ----------
    value_range
        The least and the greatest measured value in the sample.
    bit_depth
        The likely depth of the sensor, or None for floats and negative values.
    noise, density
        The kind of impulses, as `restore` names it, and the share of the data that it will repair.
    sigma
        The noise's typical standard deviation.
    gain
        How much the noise's variance rises with each unit of intensity.
    missing
        The share of pixels that are nodata.
    sensor
        One of ``camera counts multiplier mosaic drawn signal``.
    doubtful
        The share of pixels that stand out, but are left because they could be photons or detail.
    tracks
        The share of pixels at the heads of sharp tracks, which ``noise="cosmic_rays"`` would repair.
    counted
        Whether `density` was counted over every pixel, and not estimated from a sample.
    stripes
        Their ``angle``, whether they are ``gains``, and their ``strength``. None if there are none.
    advice
        For each job that would help: the fault's name as ``operation``, what was found, and a sentence.
    suspected
        A kind of impulses that the noise resembles, but which is left unless it is named.
    """

    value_range: tuple[float, float]
    bit_depth: int | None
    noise: Noise
    density: float
    sigma: float
    gain: float
    missing: float
    sensor: str = "camera"
    doubtful: float = 0.0
    tracks: float = 0.0
    counted: bool = False
    stripes: Any = None
    advice: tuple[Advice, ...] = ()
    suspected: Noise = "none"

    def __str__(self) -> str:
        return str(Diagnosis((self,)))


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found. Print it for plain words, or use `dataclasses.asdict`.

    Attributes
    ----------
    channels : tuple of ChannelDiagnosis
        The findings for each channel.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> found = nr.diagnose(np.random.default_rng(0).poisson(300, (96, 96)))
    >>> round(found.channels[0].sigma)
    17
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
        return self._worded(_as_keyword)

    def _worded(self, ask: Callable[[str, Any], str]) -> str:
        """The kind of sensor, what was found, and what a run with no keywords will do.

        `ask` words a keyword and its value as the user would give them.
        """
        if all(channel.missing == 1 for channel in self.channels):
            return self._about_sensor()
        return "\n".join([self._about_sensor(), self._about_damage(ask), self._about_run()])

    def _about_sensor(self) -> str:
        seen = [channel for channel in self.channels if channel.missing < 1]
        return _about_sensor(seen) if seen else "No data in the sample."

    def _findings(self, names: Sequence[str]) -> dict[str, str]:
        """By its name, a sentence on each fault that was found. `names` are those of the channels."""

        def where(applies: Callable[[ChannelDiagnosis], object]) -> str:
            own = [name for name, channel in zip(names, self.channels, strict=False) if applies(channel)]
            return f" (in {listing(own)})" if own and len(own) < min(len(self.channels), _MOST_NAMED) else ""

        found = {}
        if self.density:
            found["impulses"] = (
                f"{percent(self.density)} of the pixels are {_KINDS[self.noise]}{where(lambda c: c.density)}."
            )
        elif (doubtful := self._mean("doubtful")) > _WORTH_SAYING:
            found["impulses"] = (
                f"{percent(doubtful)} of the pixels stand out, but may be real. To repair them, set Kind."
            )
        if self._mean("tracks"):
            tracks = "Some sharp tracks may be cosmic rays. To repair them, set Kind."
            found["impulses"] = f"{found.get('impulses', '')} {tracks}".strip()
        if 0 < (missing := self._mean("missing")) < 1:
            found["nodata"] = f"{percent(missing)} of the pixels are missing."
        for name, advice in self._first_advice().items():
            suffix = where(lambda channel, name=name: any(each.operation == name for each in channel.advice))  # type: ignore[misc]
            found[name] = f"{advice.sentence}{suffix}."
        return found

    def _first_advice(self) -> dict[str, Advice]:
        return {each.operation: each for channel in reversed(self.channels) for each in channel.advice}

    def _mean(self, name: str) -> float:
        return float(np.mean([getattr(channel, name) for channel in self.channels]))

    def _about_damage(self, ask: Callable[[str, Any], str]) -> str:
        hit = [str(number) for number, channel in enumerate(self.channels) if channel.density]
        where = ""
        if len(hit) < min(len(self.channels), _MOST_NAMED):
            where = f", in {'channels' if len(hit) > 1 else 'channel'} {', '.join(hit)}"
        sentences = [f"Found {_KINDS[self.noise]}{where}." if hit else "No defects found."]
        if missing := self._mean("missing"):
            sentences.append(
                f"{percent(missing)} of the pixels are missing: {ask('max_gap', None)} would fill the "
                "narrow gaps."
            )
        if (doubtful := self._mean("doubtful")) > _WORTH_SAYING:
            cure = ask("noise", "hot_pixels")
            sentences.append(f"{percent(doubtful)} stand out but may be real: {cure} would repair them.")
        sentences += map(about_suspected, sorted({each.suspected for each in self.channels} - {"none"}))
        if self._mean("tracks"):
            cure = ask("noise", "cosmic_rays")
            sentences.append(f"Some sharp tracks may be cosmic rays: {cure} would repair them.")
        for fault, each in self._first_advice().items():
            cure = ask(_CURES[fault].switch or "", getattr(each.finding, "value", _CURES[fault].switched_on))
            sentences.append(f"{each.sentence}: {cure} would help.")
        return " ".join(sentences)

    def _about_run(self) -> str:
        counted = all(channel.counted for channel in self.channels)
        share = float(np.mean([channel.density * (1 - channel.missing) for channel in self.channels]))
        if self.density:
            amount = percent(share) if counted else f"about {percent(share)}"
            return f"Run will repair {amount} of the pixels, and leave the rest."
        if counted or all(channel.sensor == "drawn" for channel in self.channels):
            return "Run will change nothing."
        return "Only a sample was looked at. Run will check every pixel, and repair any that is clearly bad."


def about_suspected(kind: Noise) -> str:
    return (
        f"The noise resembles {_KINDS[kind]}, but the other pixels form no image, as in a phase or a ratio. "
        f'It is left as it is. If it is impulse noise, name it with noise="{kind}".'
    )


def _about_sensor(channels: Sequence[ChannelDiagnosis]) -> str:
    sensor, (low, high) = _commonest([channel.sensor for channel in channels]), _range(channels)
    depth = max(channel.bit_depth or 0 for channel in channels)
    text = f"{_SENSORS[sensor]}, from {low:.6g} to {high:.6g}" + (f" (likely {depth}-bit)" if depth else "")
    if sensor == "drawn":
        return text + "."
    sigmas = sorted(channel.sigma for channel in channels)
    rising = any(channel.gain * (high - low) > 2 * channel.sigma * channel.sigma for channel in channels)
    about = " to ".join(dict.fromkeys(f"{sigma:.3g}" for sigma in (sigmas[0], sigmas[-1])))
    return f"{text}, with noise of {about}{', more where bright' if rising else ''}."


def _commonest(names: Sequence[str]) -> str:
    return Counter(names).most_common(1)[0][0]


def _range(channels: Sequence[ChannelDiagnosis]) -> tuple[float, float]:
    return min(each.value_range[0] for each in channels), max(each.value_range[1] for each in channels)


def _sensor_name(sensor: Sensor) -> str:
    if sensor.kind != "measured":
        return "drawn" if sensor.is_drawn else sensor.kind
    # A multiplier doubles the variance of its photons. Blinking molecules give a bright tail without that.
    if sensor.photon and sensor.gain > _MULTIPLIED * sensor.photon:
        return "multiplier"
    # Counting adds one quantisation of variance for each of light, and has no noise of its own in the dark.
    counting = 0.7 * sensor.quantisation < sensor.gain < 1.3 * sensor.quantisation and sensor.clipped[0] > 0
    return "counts" if counting else "camera"


def describe(finding: Finding, dtype: np.dtype, advice: Sequence[Advice]) -> ChannelDiagnosis:
    """What the sample of one plane shows."""
    model, (low, high) = finding.model, finding.value_range
    impulses, scale = model.impulses, model.scaling.scale
    density = impulses.hot + impulses.dead or impulses.salt + impulses.pepper + impulses.random
    density += finding.fixed
    return ChannelDiagnosis(
        (low, high),
        bit_depth(low, high, dtype),
        impulses.noise if density else "none",
        density,
        model.sensor.typical_noise * scale,
        model.sensor.gain * scale,
        finding.absent,
        "signal" if model.signal else _sensor_name(model.sensor),
        finding.doubtful,
        finding.tracks,
        advice=tuple(advice),
        suspected=impulses.suspected,
    )


def combine(planes: list[ChannelDiagnosis], dtype: np.dtype) -> ChannelDiagnosis:
    """One report for several planes of a channel."""
    missing = float(np.mean([plane.missing for plane in planes]))
    planes = [plane for plane in planes if plane.missing < 1] or planes
    low, high = _range(planes)

    def mean(name: str) -> float:
        return math.fsum(getattr(plane, name) for plane in planes) / len(planes)

    # What only a few planes show is likelier the scene's than the instrument's.
    votes = Counter(each.operation for plane in planes for each in plane.advice)
    advice = {
        each.operation: each
        for plane in reversed(planes)
        for each in plane.advice
        if 2 * votes[each.operation] >= len(planes)
    }
    return replace(
        planes[0],
        value_range=(low, high),
        bit_depth=bit_depth(low, high, dtype),
        noise=_commonest([plane.noise for plane in planes if plane.density] or ["none"]),  # type: ignore[arg-type]
        density=mean("density"),
        sigma=float(np.median([plane.sigma for plane in planes])),
        gain=float(np.median([plane.gain for plane in planes])),
        missing=missing,
        sensor=_commonest([plane.sensor for plane in planes]),
        doubtful=mean("doubtful"),
        tracks=mean("tracks") if np.median([plane.tracks for plane in planes]) else 0.0,
        counted=all(plane.counted for plane in planes),
        advice=tuple(advice.values()),
        **released_findings(advice),
    )
