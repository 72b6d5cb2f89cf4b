"""Despeckling each date of a radar image, on the scale that it is stored on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats
from ..._core.words import span
from ..._denoiser.filtering import in_words
from ..._engine.block import Block, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, estimates_in
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..base import Job
from . import filtering, looks
from .declaration import Options
from .looks import Speckle

#: An intensity or an amplitude has no larger share of negative values than this, even with its noise removed.
_MOST_NEGATIVE = 0.3
#: A value over this cannot be in dB.
_MOST_DECIBELS = 150


class FilterSpeckle(Step[Options]):
    name, record = "speckle", Speckle

    def declare(self) -> Traits:
        dates = 0 if self.options.method.use_frames is False else min(filtering.REACH, self.layout.frames - 1)
        return Traits(halo=filtering.HALO, planes=dates, tiles="usual")

    def _measure(self, sample: Sample) -> Speckle | None:
        values, scale = sample.model.scaling.restore(sample.patches), self.options.speckle
        known = values[~np.isnan(values)]
        if scale != "dB" and np.sum(known < 0) > _MOST_NEGATIVE * len(known):
            raise ValueError(
                f'Many values are negative, so they are no {scale}. Use speckle="dB", or set nodata.'
            )
        if scale == "dB" and len(known) and np.abs(np.median(known)) > _MOST_DECIBELS:
            raise ValueError(
                "The values are too large to be in dB. Name another scale, or scale them to dB first."
            )
        return looks.measure(looks.to_intensity(values, scale), self.traits.planes)

    def estimate(self, image: Image) -> Node:
        return image.on_sample(self._measure)

    def _intensity(self, block: Block) -> Floats:
        return looks.to_intensity(block.in_image_units, self.options.speckle)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        (request,), settings = requests, self.options.method
        block, noisy, others = request.block, self._intensity(request.block), []
        for date in (neighbour.block for neighbour in request.neighbours.values()):
            if not (unmeasured := date.where(Status.MISSING | Status.FILLED)).all():
                others.append(np.where(unmeasured, np.nan, self._intensity(date)))
        steps = filtering.solve(np.maximum(noisy, 0), others, request.estimate, settings)
        try:
            while next(steps) is None:
                yield [block.values], 0.5
        except StopIteration as end:
            noisy = noisy + settings.strength * (end.value - noisy)
        return [block.with_image_units(looks.from_intensity(noisy, self.options.speckle))]

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None


class Despeckle(Job[Options]):
    kinds = (FilterSpeckle,)

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, FilterSpeckle.name)
        looks = f", with an estimated {span((each.looks for each in found), 2)} look(s)," if found else ""
        text = (
            f"Speckle in the {options.speckle} image{looks} was removed by "
            f"{in_words(options.method)}, after a cube-root transform. Point targets and the local "
            "mean intensity were kept."
        )
        if any(each.frames for each in found):
            text += (
                " The temporal mean and each date's ratio to it were filtered apart "
                f"{cited(references.RABASAR)}."
            )
        return text

    def advise(self, image: Image) -> Node:
        return None if image.frames else image.on_sample(looks.likely_scale)

    def advice(self, finding: looks.Stored) -> str:
        return f"The noise is like radar speckle of {finding.looks:.2g} look(s), stored as {finding.value}"


JOB = Despeckle
