"""Bringing each frame back to the first one's level, with a factor for the specimen and a background.

It comes last by default, so that the other steps see the noise as the camera made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..._core.layout import Layout, Plane
from ..._core.types import Floats
from ..._core.words import percent, span
from ..._engine.block import Block
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in
from ..._engine.samples import Sample
from ..._engine.step import Node, Pooling, Step, Traits
from ..base import Curves, Job, PlansByPlane
from ..common import thumbnails
from . import curve
from .declaration import Options

#: A z-stack is judged by this many of its planes.
_DEPTHS = 3
#: The thumbnails of more planes than this are halved, which bounds the memory.
_MANY_PLANES = 2000
#: A change of the whole specimen by this share is worth a sentence.
_WORTH_SAYING = 0.1
#: The diagnosis needs this many frames, and their detail must be correlated by `_SAME_SCENE` with the next's.
_FEWEST_ADVISED = 6
_SAME_SCENE = 0.5


@dataclass(frozen=True)
class Fading:
    """A frame becomes ``(frame - background) / factor + first_background``, in the image's units."""

    factor: float = 1.0
    background: float = 0.0
    first_background: float = 0.0
    #: Whether most of the specimen changed here in a way that is neither fading nor flicker.
    responds: bool = False

    def __post_init__(self) -> None:
        if not self.factor > 0:
            raise ValueError("The factor must be positive.")


def _thumbnail(sample: Sample, halved: bool) -> Floats:
    thumbnail = thumbnails.of_frames(sample)[0]
    return thumbnail[::2, ::2].copy() if halved else thumbnail


def _fit(images: list[Floats], depths: int) -> curve.Curve:
    return curve.fit(np.reshape(images, (-1, depths, *images[0].shape)))


def _fading_at(found: curve.Curve, time: int) -> Fading | None:
    if np.isnan(found.factors[time]):
        return None
    first = found.backgrounds[np.isfinite(found.backgrounds)][0]
    background, first = (float(f"{each:.9g}") for each in (found.backgrounds[time], first))
    responds = bool(abs(found.unexplained[time] - 1) > _WORTH_SAYING)
    return Fading(round(float(found.factors[time]), 5), background, first, responds)


def _verdict(fading: Fading | None) -> Verdict | None:
    if fading is None:
        return None
    notes = []
    if fading.responds:
        notes.append(
            "In some frames most of the specimen changes in a way that is neither fading nor flicker. "
            "That is taken for a response, and is kept."
        )
    if fading.factor <= curve.LEAST_FACTOR:
        notes.append(
            f"Some frames have under {percent(curve.LEAST_FACTOR)} of the first one's light. They are "
            "not brightened all the way, since they hold little but noise."
        )
    return caution(*notes)


def _share_left(sample: Sample) -> float | None:
    """The share of the specimen's light that the last sampled frame has, if one scene fades steadily."""
    frames = thumbnails.binned(sample.frames).astype(float)
    if sample.model.sensor.is_drawn or np.isnan(frames).any() or min(frames.shape[2:]) < 8:
        return None
    detail = np.diff(thumbnails.binned(frames[..., ::2, ::2]), axis=-1).reshape(len(frames), -1)
    sizes = np.linalg.norm(detail, axis=1) + 1e-30
    if np.median(np.sum(detail[1:] * detail[:-1], axis=1) / sizes[1:] / sizes[:-1]) < _SAME_SCENE:
        return None
    found = curve.fit(frames)
    is_steady = np.all(np.abs(found.unexplained - 1) < _WORTH_SAYING)
    return float(found.factors[-1]) if is_steady and found.factors[-1] < 1 - _WORTH_SAYING else None


@lru_cache(64)
def _series(layout: Layout, first: Plane) -> tuple[tuple[Plane, ...], int]:
    """The planes that share a curve with the `first` one, time by time, and how many each time has."""
    place, depths = layout.time_place, [0]
    assert place is not None
    if layout.frame_place != place:
        depths = [(2 * k + 1) * layout.frames // (2 * _DEPTHS) for k in range(_DEPTHS)]
    columns = [layout.plane_at(first, depth) for depth in sorted(set(depths))]
    times = range(layout.stack_shape[place])
    return tuple((*each[:place], t, *each[place + 1 :]) for t in times for each in columns), len(columns)


class UndoFading(Step[Options]):
    name, record = "bleaching", Fading

    def declare(self) -> Traits:
        if self.layout.time_place is None:
            raise ValueError(
                f"bleaching needs a time-lapse, but the shape {self.layout.shape} holds one frame. If the "
                "frames are files of their own, stack them."
            )
        return Traits(uses_stack=self.layout.frames > 2, rescales_planes=True, cost=0.02)

    def pooling(self, stack: Plane) -> Pooling:
        first = tuple(0 if k == self.layout.time_place else number for k, number in enumerate(stack))
        planes, depths = _series(self.layout, self.layout.plane_at(first, 0))
        summarise = partial(_thumbnail, halved=len(planes) > _MANY_PLANES)
        return Pooling(planes, thumbnails.READ_EDGE, summarise, partial(_fit, depths=depths))

    def estimate_stack(self, image: Image) -> Node:
        return None

    def estimate(self, image: Image) -> Node:
        return image.combine(partial(_fading_at, time=image.plane[self.layout.time_place or 0]), image.shared)

    def check(self, image: Image, estimate: Node) -> Node:
        return estimate and image.combine(_verdict, estimate)

    def apply(self, block: Block, estimate: Fading) -> Block:
        scaling = block.model.scaling
        shift = (scaling.offset - estimate.background) / estimate.factor + estimate.first_background
        return block.with_values(
            block.values / np.float32(estimate.factor) + np.float32((shift - scaling.offset) / scaling.scale)
        )


class CorrectBleaching(Job[Options]):
    kinds = (UndoFading,)

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, UndoFading.name)
        size = f" (factors of {span(each.factor for each in found)})" if found else ""
        return (
            "Bleaching and flicker were corrected to the first frame's level. Each frame's background was "
            "subtracted, and the specimen was divided by the commonest ratio of its bright pixels to those "
            f"of other frames{size}."
        )

    def product(self, name: str, plans: PlansByPlane) -> Curves | None:
        """The factor and the background of each time, in each channel of the first stack."""
        layout, place = self.layout, self.layout.time_place or 0
        times, columns = range(layout.stack_shape[place]), {}
        for first in layout.first_planes():
            series = [plans.get((*first[:place], time, *first[place + 1 :])) for time in times]
            for c in range(layout.channels - layout.alpha):
                found = [each and each[c].estimate(UndoFading.name) for each in series]
                where = "" if layout.channel_axis is None else f", channel {layout.channel_of(first, c) + 1}"
                columns[f"Specimen (%){where}"] = [100 * each.factor if each else np.nan for each in found]
                columns[f"Background{where}"] = [each.background if each else np.nan for each in found]
        return Curves("Frame", times, columns)

    def advise(self, image: Image) -> Node:
        layout = self.layout
        runs_in_time = layout.frame_place == layout.time_place and layout.letter_at(layout.time_place) in "TQ"
        if not image.frames or layout.frames < _FEWEST_ADVISED or not runs_in_time:
            return None
        return image.on_sample(_share_left)

    def advice(self, finding: float) -> str:
        return f"The specimen fades to about {percent(round(finding, 2))}, as bleaching makes it"


JOB = CorrectBleaching
