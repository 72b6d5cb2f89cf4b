"""One tile of one plane on its way from the image's own values to the solvers', and back."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask
from .._core.values import absent, cast, solid
from .._noise.model import NoiseModel
from .._operations.stripes.frame import Field
from .._recipe.recipe import Plan, Recipe
from .._solvers.base import Problem
from . import collar, gaps
from .inputs import Reading
from .marks import marks_of, no_data


class PlaneFacts(NamedTuple):
    """What is known of one whole plane."""

    plans: tuple[Plan, ...]
    #: For each channel, a coarse filling of the plane in the image's units, if holes may be deep. Or its
    #: maker.
    overview: Sequence[Array] | Callable[[], Sequence[Array]] | None
    #: If all holes are to be filled, where the nodata lies that is no hole.
    collar: collar.Seeds | None
    stripes: Sequence[Field | None] | None = None


class Restored(NamedTuple):
    image: Array
    defects: Mask
    #: The number of defects, and the plans that were followed.
    tally: tuple[int, tuple[Plan, ...]]


def _places(marks: Mask) -> tuple[Any, ...]:
    """An index for the `marks` that is quick whether they are few or all."""
    return np.s_[:, :] if marks.all() else np.divmod(np.flatnonzero(marks), marks.shape[-1])


def normalise(values: Array, unknown: Mask, damage: NoiseModel) -> Floats:
    return kernels.scaling.normalise(values, unknown, damage.scaling.offset, damage.scaling.scale)


class Piece:
    """`reading` holds `outer`, which is `tile` with its halo. Arrays are (channel, row, column)."""

    def __init__(
        self,
        reading: Reading,
        facts: PlaneFacts,
        fixed: Sequence[Mask | None],
        tile: Tile,
        outer: Tile,
        recipe: Recipe,
        layout: Layout,
    ) -> None:
        self.plans, self._coarse, self._collar, self._stripes = facts
        self._tile, self._outer, self._recipe, self._layout, self._fixed = tile, outer, recipe, layout, fixed
        self._block, self._core = layout.unpack(reading.block), (slice(None), *tile.within(outer))
        #: The pixels without data, and those of them that stay so.
        self.unknown, self._void = self._lacking(reading.mask)
        self._window = tile.within(outer)

    @cached_property
    def _overview(self) -> Sequence[Array]:
        return self._coarse() if callable(self._coarse) else self._coarse or ()

    def _lacking(self, mask: Array | None) -> tuple[Mask, Mask]:
        values, recipe = np.ma.getdata(self._block), self._recipe
        missing = absent(self._block, recipe.nodata)
        void = gaps.too_wide(missing, recipe.max_gap, self._layout.is_signal)
        if self._collar is not None:
            void = collar.of(void, self._outer, self._collar)
        for c, (damage, _) in enumerate(self.plans):
            if damage.sensor.fill is not None:
                void[c] |= solid(values[c] == damage.sensor.fill)
                missing[c] |= void[c]
        if mask is not None:
            marked = marks_of(mask, self._layout, recipe)
            missing, void = missing | marked, void & ~marked
        if recipe.alpha:  # The colour under a fully transparent pixel means nothing.
            missing, void = missing | (values[-1] == 0), void | (values[-1] == 0)
            missing[-1] = void[-1] = False
        return missing, void

    def count_missing(self) -> Floats:
        return np.count_nonzero(no_data(self._block[self._core], self._recipe), axis=(1, 2))

    @property
    def is_idle(self) -> bool:
        """Whether the tile is sure to stay as it is."""
        busy = (damage.changes_every_pixel or damage.impulses.noise != "none" for damage, _ in self.plans)
        if self._recipe.repeats or any(busy):
            return bool(self._void[self._core].all())
        return not (self.unknown[self._core] & ~self._void[self._core]).any()

    def problems(self, inner: Tile, psf: Floats | None, guides: Sequence[Array]) -> list[Problem]:
        """Those of each channel, on the part `inner` of the window."""
        crop, self._window, problems = inner.within(self._outer), self._tile.within(inner), []
        for c, (damage, settings) in enumerate(self.plans):
            holes, void = (
                np.ascontiguousarray(self.unknown[c][crop]),
                np.ascontiguousarray(self._void[c][crop]),
            )
            observed = normalise(self._block[c][crop], holes, damage)
            stripes = None
            if self._stripes and (field := self._stripes[c]):
                added = field.share_of(np.where(holes, 0, np.ma.getdata(self._block)[c][crop]), inner)
                stripes = (np.where(holes, 0, added) / damage.scaling.scale).astype(np.float32)
            deep = None if self._coarse is None else gaps.deep_inside(holes) & ~void
            if deep is not None and deep.any():
                values = gaps.look_up(self._overview[c], deep, inner, self._layout, damage)
                observed[deep], holes = normalise(values, np.zeros(len(values), bool), damage), holes & ~deep
            fixed = marks[crop] if self._fixed and (marks := self._fixed[c]) is not None else None
            lent = [guide[crop] for guide in guides]
            problems.append(
                Problem(
                    observed,
                    holes,
                    void,
                    damage,
                    settings,
                    psf,
                    fixed=fixed,
                    guides=lent,
                    stripes=stripes,
                    deep=deep,
                )
            )
        return problems

    def snapshot(self, images: Sequence[Floats]) -> Array:
        """The tile as the solver has it now."""
        return self._merged(images, ~self._void[self._core])

    def restored(self, problems: Sequence[Problem]) -> Restored:
        """The tile with the solutions of its `problems`. With none, the tile as it was."""
        free = ~self._void[self._core]
        defects, changed = self.unknown[self._core] & free, []
        for c, problem in enumerate(problems):
            defects[c] |= problem.solution.defects[self._window] & free[c]
            changed.append((free if problem.model.changes_every_pixel else defects)[c])
        image = self._merged([problem.solution.image for problem in problems], changed)
        return Restored(image, self._layout.pack(defects), (int(np.count_nonzero(defects)), self.plans))

    def _merged(self, images: Sequence[Floats], changed: Sequence[Mask] | Mask) -> Array:
        """The original, with its `changed` pixels taken from the solver's `images`."""
        result = self._block[self._core].astype(self._recipe.dtype or self._block.dtype, order="C")
        for c, image in enumerate(images):
            if not changed[c].any():
                continue
            damage, where = self.plans[c].damage, _places(changed[c])
            values = (
                image[self._window][where].astype(np.float64) * damage.scaling.scale + damage.scaling.offset
            )
            values = cast(values, result.dtype, self._recipe.nodata)
            if damage.sensor.kind == "classes" and not damage.changes_every_pixel:
                values = self._as_classes(values, c)
            if damage.impulses.noise == "cosmic_rays" and not damage.changes_every_pixel:
                before = np.ma.getdata(result)[c][where]
                values = np.where(self.unknown[self._core][c][where], values, np.minimum(values, before))
            result[(c, *where)] = values
        return self._layout.pack(result)

    def _as_classes(self, values: Array, channel: int) -> Array:
        """The nearest of the values that the image holds, whatever a solver or its rounding made of them."""
        held = np.unique(np.ma.getdata(self._block)[channel][~self.unknown[channel]])
        if self._overview:
            held = np.union1d(held, self._overview[channel])
        if not len(held):
            return values
        return held[np.searchsorted(held[:-1] / 2 + held[1:] / 2, values)]
