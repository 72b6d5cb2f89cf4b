"""What the planes of a channel share: the objects' size and kind, and whether a background shows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._engine.samples import Sample
from ..._noise.model import Sensor
from .sizes import Edges
from .surface import LENGTHS, Objects, Shape, Surface, bin_for, binned, blurred

#: Edges are sought in a plane of at most this many pixels a side, and with a radius of at most this many.
_EDGE, _RADIUS = 1200, 14
#: The plates that are compared have at most this many bins a side.
_FITTED_EDGE = 512
#: Residuals are compared after a blur of this many bins, by this quantile of their size. That is the same
#: share of the deviation for a normal distribution.
_BLUR, _QUANTILE, _IN_DEVIATIONS = 1.5, 0.15, 0.189
#: Objects are taken to be dark if that brings the quantile down to this share, and both if halfway.
_BETTER = 0.7
#: So they are if a closing leaves under this share of an opening's edges, and this share of the field is
#: free. Real bacteria in phase contrast gave 0.05 to 0.4 of the edges.
_FEWER_EDGES, _SPARSE = 0.5, 0.6
#: They have both signs if what lies beyond so many deviations holds this share of the squares on either side.
#: That is tried if opening and closing leave as many edges to within this share.
_PLAIN, _EITHER_SIDE = 4.0, 0.15


@dataclass(frozen=True)
class Background:
    """Lengths are in pixels, and levels in the image's units."""

    radius: float = 1.0
    objects: Objects = "bright"
    #: Over how many radii it is smoothed.
    length: float = LENGTHS[1]
    #: Its lowest and highest level in the plane that was surveyed.
    low: float = 0.0
    high: float = 0.0
    #: The share of the pixels that lie between the objects, and that of the edges in larger objects.
    free: float = 1.0
    larger: float = 0.0
    #: The deviation of what is left between the objects: over the noise's, and over that of all pixels.
    over_noise: float = 1.0
    over_objects: float = 0.0
    #: How much it varies across the field: over the objects' mean height, and over the noise.
    unevenness: tuple[float, float] = (0.0, 0.0)
    #: The objects' mean height.
    height: float = 0.0

    def __post_init__(self) -> None:
        if not (self.radius > 0 and self.length > 0):
            raise ValueError("The radius and the length must be positive.")


class Estimate(NamedTuple):
    found: Background
    #: The plate of the whole plane in its model's units, or None if each tile is to fit its own.
    nodes: Floats | None = None
    has_humps: bool = False


def _middle(plane: Floats, edge: int) -> Floats:
    """Return the square of this `edge` with the most contrast, among nine that overlap."""
    starts = (np.unique(np.linspace(0, max(n - edge, 0), 3).astype(int)) for n in plane.shape)
    tops, lefts = starts
    squares = [plane[top : top + edge, left : left + edge] for top in tops for left in lefts]
    return np.ascontiguousarray(max(squares, key=_contrast))


def _contrast(plane: Floats) -> float:
    """Return the energy of the steps between bins, in which the noise hardly counts."""
    return float(np.nansum(np.square(np.diff(binned(plane, 4), axis=0))))


class _Trial:
    """A background for one `radius` and kind of `objects`, with what it leaves."""

    def __init__(self, plane: Floats, radius: float, objects: Objects, sensor: Sensor) -> None:
        self.radius, self.objects, self.bin = radius, objects, bin_for(radius)
        small = _middle(binned(plane, self.bin), _FITTED_EDGE)
        self.surface = surface = Surface(small, Shape.of(radius, objects, sensor))
        self.residuals = blurred(small - surface.background, surface.known, _BLUR)[surface.known]
        self.deviation = float(np.quantile(np.abs(self.residuals), _QUANTILE)) / _IN_DEVIATIONS
        #: The share of the bins that lie between the objects.
        self.free = float(surface.free[surface.known].mean())

    @property
    def has_both_signs(self) -> bool:
        """Whether what plainly stands out does so on either side."""
        squares = np.square(self.residuals) * (np.abs(self.residuals) > _PLAIN * self.deviation)
        sides = squares[self.residuals > 0].sum(), squares[self.residuals < 0].sum()
        return bool(min(sides) > _EITHER_SIDE * np.square(self.residuals).sum())


def _best_trial(
    plane: Floats, radius: float | None, objects: Objects | None, sensor: Sensor
) -> tuple[_Trial, float]:
    """Return the trial that suits the `plane`, and the share of the edges in objects that are larger."""
    scale = max(int(radius // _RADIUS), 1) if radius else math.ceil(math.sqrt(plane.size) / _EDGE)
    edges = Edges(_middle(binned(plane, scale), _EDGE))
    kinds: tuple[Objects, ...] = ("bright", "dark") if objects in (None, "both") else (objects or "bright",)
    radii = {kind: radius or scale * edges.radius(kind) for kind in kinds}
    smallest = min(radii.values())
    left = {kind: edges.left(smallest / scale, kind) for kind in kinds}
    first = objects or "bright"
    best = _Trial(plane, radii.get(first) or radius or scale * edges.radius("both"), first, sensor)
    if objects is None and left["dark"] < left["bright"]:
        dark = _Trial(plane, radii["dark"], "dark", sensor)
        is_better = dark.deviation < _BETTER * best.deviation
        # A few objects hardly change the deviation, so their edges decide.
        if not is_better and left["dark"] < _FEWER_EDGES * left["bright"] and dark.free > _SPARSE:
            is_better = _BETTER * dark.deviation < _Trial(plane, dark.radius, "bright", sensor).deviation
        best = dark if is_better else best
    if objects is None and best.objects == "bright" and abs(left["dark"] - left["bright"]) < _EITHER_SIDE:
        both = _Trial(plane, radius or scale * edges.radius("both"), "both", sensor)
        if both.has_both_signs:
            alike = best if best.radius == both.radius else _Trial(plane, both.radius, "bright", sensor)
            best = (
                both if both.deviation < min(alike.deviation, math.sqrt(_BETTER) * best.deviation) else best
            )
    return best, edges.larger(best.radius / scale, best.objects)


def survey(sample: Sample, radius: float | None, objects: Objects | None) -> Background | None:
    """Return what the sharpest plane of a `sample` shows, or None if that has no data."""
    plane, (scaling, sensor) = (
        max(sample.frames[:, 0], key=_contrast),
        (sample.model.scaling, sample.model.sensor),
    )
    if np.isnan(plane).all():
        return None
    pixel = sample.stride * (1 if sample.colour is None else 2)
    trial, larger = _best_trial(plane, radius and max(radius / pixel, 1), objects, sensor)
    surface, level = trial.surface, trial.surface.background
    low, middle, high = np.quantile(level[surface.known], [0.01, 0.5, 0.99]).tolist()
    noise = math.sqrt(sensor.floor + sensor.gain * max(middle, 0))
    heights = np.abs(surface.plane - level)[surface.known & ~surface.free]
    broad = kernels.windows.gaussian(np.ascontiguousarray(binned(level, max(max(level.shape) // 32, 1))), 3.0)
    rise = float(np.ptp(broad))
    deviation = float(blurred(surface.plane - level, surface.free, _BLUR)[surface.free].std())
    return Background(
        radius or float(f"{pixel * trial.radius:.2g}"),
        trial.objects,
        LENGTHS[surface.misses().argmin()],
        low=float(f"{scaling.offset + scaling.scale * low:.5g}"),
        high=float(f"{scaling.offset + scaling.scale * high:.5g}"),
        free=round(trial.free, 3),
        larger=round(larger, 3),
        over_noise=round(deviation * trial.bin * 2 * math.sqrt(math.pi) * _BLUR / noise, 2),
        over_objects=round(deviation / (float(trial.residuals.std()) + 1e-30), 3),
        unevenness=(round(rise / float(heights.mean()), 3) if len(heights) else 0.0, round(rise / noise, 2)),
        height=float(f"{scaling.scale * heights.mean():.3g}") if len(heights) else 0.0,
    )
