"""Bringing each frame back to the first one's level, with a factor for the specimen and a background.

It comes last, so that the other operations see the noise as the camera made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..._core.layout import Layout, Plane
from ..._core.types import Floats
from ..._core.words import percent, span
from ..._engine.operation import Node, Operation, Pooling
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, at_once
from ..._engine.tile_data import Plan, TileData
from ..._solvers.base import Solution
from .. import thumbnails
from . import curve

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


def _corrected(tile: TileData) -> Solution:
    fading, scaling = tile.estimate("bleaching") or Fading(), tile.model.scaling
    shift = (scaling.offset - fading.background) / fading.factor + fading.first_background - scaling.offset
    image = tile.repaired / np.float32(fading.factor) + np.float32(shift / scaling.scale)
    return Solution(image, tile.solution.defects)


def _share_left(sample: Sample) -> float | None:
    """Of the specimen's light, in the last sampled frame, if it fades steadily in one and the same scene."""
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


class Bleaching(Operation):
    name, record = "bleaching", Fading

    @property
    def is_requested(self) -> bool:
        return self.recipe.bleaching

    @property
    def needs_stack(self) -> bool:
        return self.layout.frames > 2

    def check(self) -> None:
        if self.layout.time_place is None:
            raise ValueError(
                f"bleaching needs a time-lapse, but the shape {self.layout.shape} holds one frame. If the "
                "frames are files of their own, stack them."
            )

    def pooling(self, plane: Plane) -> Pooling:
        first = tuple(0 if k == self.layout.time_place else number for k, number in enumerate(plane))
        planes, depths = _series(self.layout, self.layout.plane_at(first, 0))
        summarise = partial(_thumbnail, halved=len(planes) > _MANY_PLANES)
        return Pooling(planes, thumbnails.READ_EDGE, summarise, partial(_fit, depths=depths))

    def estimate(self, reader: Reader) -> Node:
        return reader.combine(
            partial(_fading_at, time=reader.plane[self.layout.time_place or 0]), reader.pooled
        )

    def notes(self, record: Fading) -> list[str]:
        notes = []
        if record.responds:
            notes.append(
                "In some frames most of the specimen changes in a way that is neither fading nor flicker. "
                "That is taken for a response, and is kept."
            )
        if record.factor <= curve.LEAST_FACTOR:
            notes.append(
                f"Some frames have under {percent(curve.LEAST_FACTOR)} of the first one's light. They are "
                "not brightened all the way, since they hold little but noise."
            )
        return notes

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if not recipe.bleaching:
            return ""
        found = cls.records_in(plans)
        size = f" (factors of {span(each.factor for each in found)})" if found else ""
        return (
            "Bleaching and flicker were corrected to the first frame's level. Each frame's background was "
            "subtracted, and the specimen was divided by the commonest ratio of its bright pixels to those "
            f"of other frames{size}."
        )

    def stages(self) -> list[Stage]:
        return [Stage(at_once(_corrected), 0, lambda plan, _: self.acted(plan), alters=True, cost=0.02)]

    def advise(self, reader: Reader) -> Node:
        layout = self.layout
        runs_in_time = layout.frame_place == layout.time_place and layout.letter_at(layout.time_place) in "TQ"
        if not reader.frames or layout.frames < _FEWEST_ADVISED or not runs_in_time:
            return None
        return reader.on_sample(_share_left)

    def advice(self, finding: float) -> str:
        return f"The specimen fades to about {percent(round(finding, 2))}, as bleaching makes it"


OPERATION = Bleaching
