"""Filling nodata and what a mask marks: from other dates where there are any, and else by inpainting."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import references
from ..._core.notes import warn
from ..._core.references import cited
from ..._core.types import Array
from ..._core.words import counted, listing, percent
from ..._engine.inputs import Input
from ..._engine.plan import Plan, estimates_in
from ..._engine.step import Step
from ..base import Job
from . import series
from .choosing import NO_NODATA, ChooseNodata, seeks_nodata
from .declaration import MOST_OFFSET, Options
from .holes import DEEP
from .inpainting import Inpaint, by_regression
from .inputs import Guide, OtherBands, UserMask
from .series import FillFromDates


class FillGaps(Job[Options]):
    kinds = ChooseNodata, FillFromDates, Inpaint

    @property
    def joins_bands(self) -> bool:
        return self.options.fill_holes == "all" and self.layout.frames == 1

    def steps(self) -> list[Step[Any]]:
        options = self.options
        if options.fill_holes and self.layout.is_signal:
            raise ValueError("fill_holes needs rows and columns. Leave it out for a 1-D signal.")
        are_needed = options.is_asked, by_regression(options, self.layout), True
        kinds = (kind for kind, is_needed in zip(self.kinds, are_needed, strict=True) if is_needed)
        return [kind(options, self.layout) for kind in kinds]

    def inputs(self, image: Array, nodata: float | None) -> dict[str, Input]:
        options, layout = self.options, self.layout
        mask = UserMask(self.given["mask"], options, layout) if "mask" in self.given else None
        if not mask and (options.mask_values or options.mask_bits or options.mask_grow):
            raise ValueError(
                "mask_values, mask_bits and mask_grow say how to read a mask. Pass the mask too."
            )
        inputs: dict[str, Input] = {"mask": mask} if mask else {}
        if "guide" in self.given:
            inputs["guide"] = Guide(self.given["guide"], layout, nodata)
        if layout.channel_place is not None and Inpaint(options, layout).has_guides:
            inputs["bands"] = OtherBands(image, mask, layout, nodata)
        is_masked = np.ma.isMaskedArray(getattr(image, "_meta", image)) or getattr(image, "is_masked", False)
        if seeks_nodata(options) and nodata is None and image.dtype.kind != "f" and not is_masked:
            warn(NO_NODATA)
        if options.guided and not options.is_asked:
            warn(
                "The guide is not used, since nothing is to be filled. "
                "Give a mask, or a width as in max_gap=16."
            )
        return inputs

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        parts = [f"nodata in gaps up to {options.max_gap} pixels wide"] if options.max_gap else []
        parts += ["holes of nodata"] if options.fill_holes else []
        if options.masked:
            chosen = [
                f"{name} {listing(map(str, each))}"
                for name, each in (("values", options.mask_values), ("bits", options.mask_bits))
                if each
            ]
            chosen += [f"grown by {options.mask_grow} pixels"] if options.mask_grow else []
            parts.append("the pixels under a mask" + (f" ({'; '.join(chosen)})" if chosen else ""))
        parts += ["the clouds"] * options.clouds
        if not parts:
            return ""
        what = listing(parts)
        if not options.is_automatic:
            return f"The solver also filled {what}."
        how = f"joint statistical modelling {cited(references.JSM)}"
        if options.fill_holes == "all" or estimates_in(plans, FillFromDates.name):
            dates = series.in_words(options, estimates_in(plans, FillFromDates.name))
            return f"{dates}Anything that was left of {what} was inpainted by {how}."
        found = estimates_in(plans, Inpaint.name)
        guides = ["a guide image"] * options.guided + ["the other bands"] * any(each.bands for each in found)
        if planes := max((each.planes for each in found), default=0):
            guides.append(f"up to {counted(planes, options.plane_word)} to either side")
        text = f"The inpainting of {what} used {how}."
        if guides:
            text += (
                f" The structure of {listing(guides)} was added as far as it predicted hidden pixels, "
                f"partly by way of similar pixels {cited(references.NSPI)}."
            )
        if options.guided or planes:
            text += f" Any shift of those by up to {MOST_OFFSET} pixels was allowed for."
        return text

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        if error := max((each.error for each in estimates_in(plans, FillFromDates.name)), default=0):
            return f"in a test on clear pixels, the fill was off by {percent(error)} of the contrast"
        deep = max((each.deep for each in estimates_in(plans, Inpaint.name)), default=0)
        return f"up to {percent(deep)} of a plane lay over {DEEP} pixels from any data" if deep else ""


JOB = FillGaps
