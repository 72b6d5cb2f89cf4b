"""One image and one recipe, checked and handed to the engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.checks import check_array, check_layout
from .._core.layout import Layout, Plane
from .._core.notes import warn
from .._core.types import Array
from .._engine.companions import Companions
from .._engine.pipeline import Pipeline, shortfalls
from .._engine.setup import Selection, Setup
from .._engine.tile_data import Plan
from .._operations.illumination.options import FRAMES
from .._operations.registry import DECLARATIONS, operations
from .._recipe.plans import Resolved
from .._recipe.recipe import Recipe
from .._recipe.stored import lacks_sensor
from .._solvers.registry import able_to, solver_for
from .._tiling import schedule
from .._tiling.schedule import Running
from . import speckle
from .report import about_suspected

#: Our own method is light enough on memory to take large planes in tiles of this edge.
_LARGE_TILE = 1024
#: The releases whose estimates no longer give the same bits, unless dense impulses were all that was
#: repaired.
_EARLIER_RELEASES = "0.1.", "0.2."


def selection_of(recipe: Recipe) -> Selection:
    return Selection(
        recipe.max_gap,
        bool(recipe.fill_holes),
        recipe.masked,
        recipe.mask_values,
        recipe.mask_bits,
        recipe.mask_grow,
        everything=recipe.fill_holes == "all",
    )


def _for_signal(recipe: Recipe) -> Recipe:
    solver = solver_for(recipe.method)
    if not solver.is_automatic and not solver.takes("signal"):
        raise ValueError(
            f"{solver.name!r} needs rows and columns. For a 1-D signal choose {able_to('signal')}."
        )
    for keyword in recipe._switches:
        raise ValueError(f"{keyword} needs rows and columns. Leave it out for a 1-D signal.")
    return replace(recipe, method="idt", resolved=None) if solver.is_automatic else recipe


def _check_companions(recipe: Recipe, layout: Layout, companions: Companions) -> None:
    if recipe.channels:
        raise ValueError(
            "This recipe holds one for each channel. Restore each channel with its own, from 'channels'."
        )
    if recipe.alpha and layout.channels < 2:
        raise ValueError("The recipe is for an image with an alpha channel. Set its 'alpha' to false.")
    if companions.guide is not None and not (solver := solver_for(recipe.method)).takes("guide"):
        raise ValueError(f"{solver.name!r} cannot use a guide. Choose {able_to('guide')}.")
    for name, needed in ("mask", recipe.masked), ("guide", recipe.guided):
        if needed and getattr(companions, name) is None:
            raise ValueError(f"This recipe was made with a {name}. Pass the same {name}, or estimate afresh.")
    if recipe.dark is not None and recipe.flat is None:
        raise ValueError(
            'A number for dark is the offset for flat-field correction. Pass flat too, or flat="auto".'
        )
    for name in "flat", "dark":
        if getattr(recipe, name) == FRAMES and getattr(companions.calibration, name, None) is None:
            raise ValueError(f"This recipe was made with {name} frames. Pass them as {name}.")


def _joins_bands(recipe: Recipe, layout: Layout) -> bool:
    """A recipe that is replayed keeps the way in which it took them."""
    if recipe.resolved:
        return layout.channel_place is not None and len(recipe.resolved[0]) > 1
    return layout.channel_place is not None and any(
        kind(recipe, layout).joins_bands for kind in operations().values()
    )


def _result_dtype(recipe: Recipe, own: np.dtype) -> np.dtype:
    dtype = np.dtype(recipe.dtype or own)
    if dtype.kind != "f" and not np.can_cast(own, dtype):
        raise ValueError(
            f"dtype {dtype} cannot hold every value of {own}. Choose float32, or leave dtype out."
        )
    return dtype


class Job(Pipeline):
    """Constructing it checks everything and reads no pixel."""

    def __init__(self, image: Array, recipe: Recipe, companions: Companions | None = None) -> None:
        image, recipe = speckle.from_complex(image, recipe)
        image, companions = check_array(image), companions or Companions()
        layout = check_layout(image.shape, recipe.channel_axis, recipe.plane_axes, recipe.alpha, recipe.axes)
        layout = replace(layout, is_cube=_joins_bands(recipe, layout))
        _check_companions(recipe, layout, companions)
        #: The recipe as it was handed in.
        self.given = recipe
        recipe = _for_signal(recipe) if layout.is_signal else recipe
        #: The recipe without its estimates.
        self.request = request = replace(
            recipe.afresh(),
            masked=companions.mask is not None,
            guided=companions.guide is not None,
            earlier=recipe.earlier,
        )
        #: Every operation, whether it is requested or not.
        self.operations = {name: kind(request, layout) for name, kind in operations().items()}
        requested = tuple(each for each in self.operations.values() if each.is_requested)
        for operation in requested:
            operation.check()
        setup = Setup(
            layout,
            _result_dtype(request, image.dtype),
            requested,
            selection_of(request),
            nodata=request.nodata,
            value_range=request.value_range,
            noise="none" if request.speckle and request.noise == "auto" else request.noise,
            guided=request.guided,
            tile_size=request.tile_size,
            large_tile=_LARGE_TILE if solver_for(request.method).is_automatic else None,
        )
        super().__init__(image, setup, companions)
        if recipe.resolved is not None:
            self.plans |= self._replayed(recipe.resolved, recipe.version)

    def _replayed(
        self, resolved: Sequence[Sequence[Resolved]], version: str
    ) -> dict[Plane, tuple[Plan, ...]]:
        planes, channels = list(self.layout.planes()), len(self.setup.channels)
        if len(resolved) != len(planes) or any(len(each) != channels for each in resolved):
            raise ValueError(
                f"The recipe's estimates are not for {len(planes)} plane(s) of {channels} channel(s). "
                "Estimate afresh: use recipe.afresh(), or leave out --replay."
            )
        stored = {
            plane: tuple(c.damage.plan for c in each) for plane, each in zip(planes, resolved, strict=True)
        }
        usable = {
            plane: plans for plane, plans in stored.items() if not any(lacks_sensor(p.model) for p in plans)
        }
        all_dense = all(
            plan.model.impulses.is_dense and not plan.is_mosaic for each in stored.values() for plan in each
        )
        same_bits = all_dense and not (self.request._switches or self.setup.selection.takes_any)
        if len(usable) < len(stored):
            warn(
                "This recipe is from before hot pixels were judged against a model of the sensor. They are "
                "estimated afresh, so the result can differ from the first. Release 0.1.0 gives the old bits."
            )
        elif str(version).startswith(_EARLIER_RELEASES) and not same_bits:
            warn(
                f"This recipe is from release {version}. Its estimates are used, but the methods have been "
                "improved since, so the result can differ from the first. That release gives the old bits."
            )
        return usable

    @property
    def count(self) -> int:
        """How many defects the finished tiles hold."""
        return self.total.defects

    def shortfalls(self) -> list[str]:
        """What the user must be told of the finished tiles."""
        plans = [plan for each in self.plans.values() for plan in each]
        notes, models = (
            shortfalls(self.total, self.dtype) + self.setup.notes(plans),
            [plan.model for plan in plans],
        )
        for kind in sorted({model.impulses.suspected for model in models} - {"none"}):
            notes.append(about_suspected(kind))
        if any(model.scaling.wraps for model in models):
            notes.append(
                f"The highest values are negative ones that wrapped round in {self.image.dtype.name}, and "
                "were taken as negative. Subtract offsets in a signed type or in floats."
            )
        return notes

    @property
    def verbs(self) -> list[str]:
        """What was done to every pixel, as in "denoised". One that found nothing to do is left out."""
        plans = [plan for each in self.plans.values() for plan in each]
        return [
            each.verb
            for name, each in DECLARATIONS.items()
            if each.verb
            and each.switch in self.request._switches
            and any(map(self.operations[name].acted, plans))
        ]

    def plan(self, planes: Sequence[Plane]) -> Running[Recipe]:
        """The recipe with the estimates for `planes`. Those not made yet are made now."""
        yield from self.estimate(planes)
        method = self.request.method
        resolved = tuple(tuple(Resolved.of(plan, method) for plan in self.plans[plane]) for plane in planes)
        return replace(self.request, resolved=resolved)

    def recipe(self) -> Recipe:
        return schedule.finish(self.plan(list(self.layout.planes())))
