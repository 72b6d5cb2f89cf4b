"""Despeckling each date of a radar image, on the scale that it is stored on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats
from ..._core.words import span
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage
from ..._engine.tile_data import Plan, TileData
from ..._solvers.base import Solution, Steps, each_channel
from .. import shared
from . import filtering, looks
from .looks import Speckle

#: An intensity or an amplitude has no larger share of negative values than this, even with its noise removed.
_MOST_NEGATIVE = 0.3
#: A value over this cannot be in dB.
_MOST_DECIBELS = 150


class Despeckle(Operation):
    name, record = "speckle", Speckle

    @property
    def is_requested(self) -> bool:
        return self.recipe.speckle is not None

    @cached_property
    def _reach(self) -> int:
        return 0 if self.recipe.method.use_frames is False else min(filtering.REACH, self.layout.frames - 1)

    def check(self) -> None:
        if self.recipe.sigma or self.recipe.psf:
            raise ValueError("speckle removes the noise of radar by itself. Leave out sigma and psf.")

    def _measure(self, sample: Sample) -> Speckle | None:
        values, scale = sample.model.scaling.restore(sample.patches), self.recipe.speckle
        known = values[~np.isnan(values)]
        if scale != "dB" and np.sum(known < 0) > _MOST_NEGATIVE * len(known):
            raise ValueError(
                f'Many values are negative, so they are no {scale}. Use speckle="dB", or set nodata.'
            )
        if scale == "dB" and len(known) and np.abs(np.median(known)) > _MOST_DECIBELS:
            raise ValueError(
                "The values are too large to be in dB. Name another scale, or scale them to dB first."
            )
        return looks.measure(looks.to_intensity(values, scale), self._reach)

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._measure)

    def _intensity(self, tile: TileData) -> Floats:
        return looks.to_intensity(tile.model.scaling.restore(tile.repaired), self.recipe.speckle)

    def _solve(self, tile: TileData) -> Steps:
        scaling, settings, noisy = tile.model.scaling, self.recipe.method, self._intensity(tile)
        others = [
            np.where(frame.unmeasured, np.nan, self._intensity(frame))
            for frame in tile.frames.values()
            if not frame.unmeasured.all()
        ]
        steps = filtering.solve(np.maximum(noisy, 0), others, tile.estimate(self.name), settings)
        try:
            while next(steps) is None:
                yield tile.repaired, 0.5
        except StopIteration as end:
            noisy = noisy + settings.strength * (end.value - noisy)
        image = (looks.from_intensity(noisy, self.recipe.speckle) - scaling.offset) / scaling.scale
        return Solution(image.astype(np.float32), tile.solution.defects)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if recipe.speckle is None:
            return ""
        found = cls.records_in(plans)
        looks = f", with an estimated {span((each.looks for each in found), 2)} look(s)," if found else ""
        text = (
            f"Speckle in the {recipe.speckle} image{looks} was removed by "
            f"{shared.denoiser_in_words(recipe)}, after a cube-root transform. Point targets and the local "
            "mean intensity were kept."
        )
        if any(each.frames for each in found):
            text += (
                " The temporal mean and each date's ratio to it were filtered apart "
                f"{cited(references.RABASAR)}."
            )
        return text

    def stages(self) -> list[Stage]:
        return [
            Stage(
                each_channel(self._solve),
                filtering.HALO,
                lambda plan, _: self.acted(plan),
                planes=self._reach,
                alters=True,
            )
        ]

    def advise(self, reader: Reader) -> Node:
        return None if reader.frames else reader.on_sample(looks.likely_scale)

    def advice(self, finding: looks.Stored) -> str:
        return f"The noise is like radar speckle of {finding.looks:.2g} look(s), stored as {finding.value}"


OPERATION = Despeckle
