"""Removing stripes: first those in which a cube's bands differ, then each plane's, then streaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.words import counted, listing, percent, span
from ..._engine.image import Image
from ..._engine.plan import Plan, estimates_in
from ..._engine.step import Node, Step
from ..base import Curves, Figure, Job, PlansByPlane, Shown
from . import direction
from .bands import FEWEST_BANDS, BandStripes, RemoveBandStripes
from .declaration import Options
from .frame import Stripes
from .pattern import RemoveStripes, sketch
from .streaks import RemoveStreaks, Streaks


def _of_bands(found: Sequence[BandStripes]) -> str:
    kind, dead = "gains" if found[0].gains else "offsets", sum(each.dead_lines for each in found)
    way = "column" if found[0].angle else "row"
    text = f"The {kind} of each band's {way}s were estimated from what the others did not predict"
    return f"{text}, and removed." + f" The other bands also filled {counted(dead, 'dead line')}." * bool(
        dead
    )


def _of_streaks(found: Sequence[Streaks]) -> str:
    which = "Short bright streaks" if any(each.along for each in found) else "Any short bright streaks"
    return f"{which} along single lines were replaced by the mean of the two neighbouring lines."


def _of_planes(found: Sequence[Stripes]) -> str:
    kinds = listing(
        "gains and offsets" if each.gains_too else "gains" if each.gains else "offsets" for each in found
    )
    sizes = listing(
        span(each.strength * (100 if gains else 1) for each in found if each.gains == gains) + "%" * gains
        for gains in sorted({each.gains for each in found})
    )
    text = (
        f"Stripes {found[0].way} ({kinds}, with a standard deviation of {sizes}) were estimated by "
        "robust least squares from the differences between neighbouring lines, and removed."
    )
    periods = [period for each in found for period in each.periods]
    return text + (
        f" So was periodic interference, with periods of {span(periods)} pixels." if periods else ""
    )


class Destripe(Job[Options]):
    kinds = RemoveBandStripes, RemoveStripes, RemoveStreaks

    @property
    def joins_bands(self) -> bool:
        is_straight = self.options.stripes in ("auto", "rows", "columns")
        return is_straight and self.layout.shape[self.layout.channel_axis or 0] >= FEWEST_BANDS

    def steps(self) -> list[Step[Any]]:
        are_needed = (
            self.layout.is_cube and self.joins_bands,
            True,
            self.options.stripes in ("rows", "columns"),
        )
        return [step for step, is_needed in zip(super().steps(), are_needed, strict=True) if is_needed]

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        if options.stripes == "level":
            return "Each row was levelled by an offset and a tilt, which were fitted to the substrate."
        if not plans:
            return "Stripes were estimated from the differences between neighbouring lines, and removed."
        parts = (_of_bands, RemoveBandStripes), (_of_planes, RemoveStripes), (_of_streaks, RemoveStreaks)
        return " ".join(words(found) for words, step in parts if (found := estimates_in(plans, step.name)))

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        if not (
            found := [*estimates_in(plans, RemoveStripes.name), *estimates_in(plans, RemoveBandStripes.name)]
        ):
            return "no stripes were removed"
        most = max(found, key=lambda each: (each.gains == found[0].gains, each.strength))
        size = f"{percent(most.strength)} of the light" if most.gains else f"{most.strength:.3g}"
        return f"the stripes had a standard deviation of up to {size}"

    def illustrate(self, shown: Shown) -> list[Figure]:
        if not (
            found := shown.plan.estimate(RemoveStripes.name) or shown.plan.estimate(RemoveBandStripes.name)
        ):
            return []
        axis, line = (0, "column") if abs(found.angle - 90) <= 45 else (1, "row")
        before, after = (np.ma.masked_invalid(each).mean(axis=axis).filled(np.nan) for each in shown.middle())
        curves = Curves(line.capitalize(), range(len(before)), {"Mean, before": before, "Mean, after": after})
        return [(f"The mean of each {line} in the middle of the plane", curves)]

    def product(self, name: str, plans: PlansByPlane) -> float:
        """How far the stripes that were removed reach, in the image's units."""
        sizes = [0.0]
        for plan in (plan for channels in plans.values() for plan in channels):
            if found := plan.estimate(RemoveStripes.name):
                light = abs(plan.model.scaling.offset) + plan.model.scaling.scale / 2
                sizes.append(found.strength * (light if found.gains else 1))
        return 3 * max(sizes)

    def advise(self, image: Image) -> Node:
        return image.on_sample(sketch, windows=direction.windows(*self.layout.plane_shape))

    def advice(self, finding: Stripes) -> str:
        size = f"{percent(finding.strength)} of the light" if finding.gains else f"{finding.strength:.3g}"
        about = f", of about {size}" if finding.strength else ""
        ripple = f", with a ripple every {finding.periods[0]:g} pixels" if finding.periods else ""
        return f"There are stripes {finding.way}{about}{ripple}"


JOB = Destripe
