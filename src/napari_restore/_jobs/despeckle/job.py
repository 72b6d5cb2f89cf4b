"""Despeckling each date of a radar image, on the scale that it is stored on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _kernels as kernels
from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats, Mask
from ..._core.values import solid
from ..._core.words import span
from ..._denoiser.filtering import in_words
from ..._engine.block import Block, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, estimates_in
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..base import Figure, Job, Shown
from . import filtering, looks
from .declaration import Options
from .looks import Speckle

#: Water with its thermal noise subtracted has up to this share of negative intensities. Decibels have more.
_MOST_NEGATIVE = 0.6
#: A value over this cannot be in dB.
_MOST_DECIBELS = 150
#: With one look, a flood of -10 dB kept -7 dB at 5 x 5 pixels, and none at 3 x 3.
_FEW_LOOKS = 2
#: Zeros that fill a square of this edge are a fringe. So is what only float32's rounding parts from zero.
_FRINGE, _ROUNDING = 4, 1e-7


class FilterSpeckle(Step[Options]):
    name, record = "speckle", Speckle

    def declare(self) -> Traits:
        dates = 0 if self.options.method.use_frames is False else min(filtering.REACH, self.layout.frames - 1)
        return Traits(halo=filtering.HALO, planes=dates, tiles="usual")

    def _physical(self, stored: Floats) -> Floats:
        scale, offset = self.options.packing or (1, 0)
        return stored * scale + offset

    def _fringe(self, values: Floats) -> Mask:
        """Return the areas of zeros, which no radar measures. Processors leave them along a scene's edge."""
        zeros = np.abs(values) <= _ROUNDING * np.fmax.reduce(np.abs(values), axis=None)
        if self.options.speckle == "dB" or not zeros.any():
            return np.zeros(values.shape, bool)
        return kernels.windows.dilate(solid(zeros | np.isnan(values), _FRINGE), _FRINGE) & zeros

    def _without_fringe(self, block: Block) -> Block:
        fringe = self._fringe(np.where(block.missing, np.nan, self._physical(block.in_image_units)))
        return block.marked(fringe, Status.BLANK).guessed() if fringe.any() else block

    def _measured(self, sample: Sample) -> Floats:
        """Return the patches in physical values, with NaN in any fringe."""
        values = self._physical(sample.model.scaling.restore(sample.patches))
        return np.where([self._fringe(each) for each in values], np.nan, values)

    def _measure(self, sample: Sample) -> Speckle | None:
        values, scale = self._measured(sample), self.options.speckle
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

    def _verdict(self, sample: Sample, speckle: Speckle | None) -> Verdict | None:
        return looks.verdict(self._measured(sample), speckle, self.options.speckle)

    def check(self, image: Image, estimate: Node) -> Node:
        return estimate and image.on_sample(self._verdict, estimate)

    def _intensity(self, block: Block, speckle: Speckle) -> Floats:
        """Speckle multiplies the thermal noise too, so any that was subtracted is put back."""
        return (
            looks.to_intensity(self._physical(block.in_image_units), self.options.speckle)
            + speckle.noise_floor
        )

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        (request,), settings = requests, self.options.method
        block = self._without_fringe(request.block)
        noisy, others, (scale, offset) = (
            self._intensity(block, request.estimate),
            [],
            self.options.packing or (1, 0),
        )
        for date in (self._without_fringe(neighbour.block) for neighbour in request.neighbours.values()):
            if not (unmeasured := date.where(Status.MISSING | Status.FILLED)).all():
                others.append(np.where(unmeasured, np.nan, self._intensity(date, request.estimate)))
        steps = filtering.solve(np.maximum(noisy, 0), others, request.estimate, settings)
        try:
            while next(steps) is None:
                yield [block.values], 0.5
        except StopIteration as end:
            noisy = noisy + settings.strength * (end.value - noisy)
        noisy -= request.estimate.noise_floor
        return [block.with_image_units((looks.from_intensity(noisy, self.options.speckle) - offset) / scale)]

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None


class Despeckle(Job[Options]):
    kinds = (FilterSpeckle,)

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, FilterSpeckle.name)
        if plans and not found:
            return ""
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

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, FilterSpeckle.name)
        if not found:
            return ""
        text = f"the speckle had {span((each.looks for each in found), 2)} look(s)"
        if min(each.looks for each in found) < _FEW_LOOKS:
            text += ", at which dark patches under about 7 pixels across lose contrast"
        return text

    def illustrate(self, shown: Shown) -> list[Figure]:
        before, after = (looks.to_intensity(each, self.options.speckle) for each in shown.middle())
        ratio = np.divide(before, after, out=np.full_like(before, np.nan), where=after > 0)
        return [
            ("The intensity before over that after, which should show no structure", np.minimum(ratio, 3))
        ]

    def advise(self, image: Image) -> Node:
        return None if image.frames else image.on_sample(looks.likely_scale)

    def advice(self, finding: looks.Stored) -> str:
        return f"The noise is like radar speckle of {finding.looks:.2g} look(s), stored as {finding.value}"


JOB = Despeckle
