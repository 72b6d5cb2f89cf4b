"""One image and one recipe, checked and handed to the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.checks import check_array, check_layout
from .._core.declarations import Product
from .._core.layout import Layout, Plane
from .._core.notes import warn
from .._core.types import Array
from .._core.words import listing
from .._engine.chain import has_work
from .._engine.estimator import Pooled
from .._engine.inputs import Input
from .._engine.pipeline import Pipeline, shortfalls
from .._engine.plan import Plan, warnings_in
from .._engine.setup import Setup
from .._jobs.base import Job
from .._jobs.registry import INPUTS, job_named
from .._recipe.migrations import is_of_earlier_release, lacks_sensor
from .._recipe.recipe import Recipe
from .._recipe.resolved import Resolved
from .._recipe.sequence import taker_of
from .._solvers.registry import able_to, solver_for
from .._tiling import schedule, store
from .._tiling.schedule import Running
from .._version import __version__
from .complex_values import from_complex
from .report import about_suspected


def _for_signal(recipe: Recipe) -> Recipe:
    solver = solver_for(recipe.method)
    if not solver.is_automatic and not solver.takes("signal"):
        raise ValueError(
            f"{solver.name!r} needs rows and columns. For a 1-D signal choose {able_to('signal')}."
        )
    for keyword in recipe._switches:
        raise ValueError(f"{keyword} needs rows and columns. Leave it out for a 1-D signal.")
    return replace(recipe, method="idt", resolved=None) if solver.is_automatic else recipe


def _check_recipe(recipe: Recipe, layout: Layout) -> None:
    if recipe.channels:
        raise ValueError(
            "This recipe holds one for each channel. Restore each channel with its own, from 'channels'."
        )
    if recipe.alpha and layout.channels < 2:
        raise ValueError("The recipe is for an image with an alpha channel. Set its 'alpha' to false.")
    running = [step.job for step in recipe.steps]
    if sum(step._declared.removes_noise for step in recipe.steps) > 1:
        first, *others = (
            step._declared.switch or "" for step in recipe._asked if step._declared.removes_noise
        )
        raise ValueError(f"{first} removes the noise by itself. Leave out {listing(others)}.")
    for name in recipe.order or ():
        if (taker := taker_of(name, recipe.steps)) != name:
            warn(f"order names {name}, but that is done as a part of {taker}, in its place.")
        elif name not in running:
            warn(f"order names {name}, but no keyword asks for that job, so it is not done.")


def _check_inputs(recipe: Recipe, given: Mapping[str, Any]) -> None:
    for name, item in INPUTS.items():
        if name in given and item.kind == "bands" and not (solver := solver_for(recipe.method)).takes(name):
            raise ValueError(f"{solver.name!r} cannot use a {name}. Choose {able_to(name)}.")
        if name not in given and getattr(recipe, item.note[0]) == item.note[1]:
            raise ValueError(
                f"This recipe was made with a {name}. Pass the same {name}, or estimate afresh."
                if item.noted_in
                else f"This recipe was made with {name} frames. Pass them as {name}."
            )


def _jobs(recipe: Recipe, layout: Layout, given: Mapping[str, Any]) -> dict[str, Job[Any]]:
    """The jobs that run, in order. Each gets the inputs that its options note."""
    jobs = {}
    for step in recipe.steps:
        noted = (
            each.name for each in step._declared.inputs if getattr(step.options, each.note[0]) == each.note[1]
        )
        jobs[step.job] = job_named(step.job)(step.options, layout, {name: given[name] for name in noted})
    return jobs


def _joins_bands(recipe: Recipe, layout: Layout, jobs: Mapping[str, Job[Any]]) -> bool:
    """Whether a tile holds all of many bands. A replayed recipe keeps the way in which it took them."""
    if layout.channel_place is None:
        return False
    return len(recipe.resolved[0]) > 1 if recipe.resolved else any(job.joins_bands for job in jobs.values())


def _result_dtype(recipe: Recipe, own: np.dtype) -> np.dtype:
    dtype = np.dtype(recipe.dtype or own)
    if dtype.kind != "f" and not np.can_cast(own, dtype):
        raise ValueError(
            f"dtype {dtype} cannot hold every value of {own}. Choose float32, or leave dtype out."
        )
    return dtype


class Run(Pipeline):
    """Constructing it checks everything and reads no pixel.

    `given` has the arrays that the jobs declare as inputs. `more` are further inputs for the engine.
    """

    def __init__(
        self,
        image: Array,
        recipe: Recipe,
        given: Mapping[str, Any] | None = None,
        pooled: Pooled | None = None,
        more: Mapping[str, Input] | None = None,
    ) -> None:
        image, recipe = from_complex(image, recipe)
        image, self.arrays = check_array(image), dict(given or {})
        layout = check_layout(image.shape, recipe.channel_axis, recipe.plane_axes, recipe.alpha, recipe.axes)
        _check_inputs(recipe, self.arrays)
        _check_recipe(recipe, layout)
        #: The recipe as it was handed in.
        self.given = recipe
        recipe = _for_signal(recipe) if layout.is_signal else recipe
        notes = {item.noted_in: name in self.arrays for name, item in INPUTS.items() if item.noted_in}
        #: The recipe without its estimates.
        self.request = request = recipe._with(resolved=None, version=__version__, **notes)
        if _joins_bands(recipe, layout, jobs := _jobs(request, layout, self.arrays)):
            layout = replace(layout, is_cube=True)
            jobs = _jobs(request, layout, self.arrays)
        self.jobs, self._steps = jobs, {name: job.steps() for name, job in jobs.items()}
        inputs = {k: v for job in jobs.values() for k, v in job.inputs(image, request.nodata).items()}
        setup = Setup(
            layout,
            _result_dtype(request, image.dtype),
            tuple(step for steps in self._steps.values() for step in steps),
            nodata=request.nodata,
            value_range=request.value_range,
            noise=next(step.options.noise for step in request.steps if hasattr(step.options, "noise")),
            tile_size=request.tile_size,
        )
        super().__init__(image, setup, inputs | dict(more or {}), pooled or {})
        if recipe.resolved is not None:
            self.plans |= self._replayed(recipe, recipe.resolved)

    def _replayed(
        self, recipe: Recipe, resolved: Sequence[Sequence[Resolved]]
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
        models = {plan.model for each in stored.values() for plan in each}
        all_dense = all(model.impulses.is_dense and model.sensor.kind != "mosaic" for model in models)
        # Salt and pepper take two of our steps, whose halos were not added up.
        is_cut = self.tile_shape != self.layout.plane_shape and solver_for(recipe.method).is_automatic
        is_cut &= any(model.impulses.noise == "salt_pepper" for model in models)
        # Random values were decided on in the user's own tiles.
        is_cut |= bool(recipe.tile_size) and solver_for(recipe.method).is_automatic
        same_bits = all_dense and not is_cut and not any(step._declared.title for step in self.request._asked)
        if len(usable) < len(stored):
            warn(
                "This recipe is from before hot pixels were judged against a model of the sensor. They are "
                "estimated afresh, so the result can differ from the first. Release 0.1.0 gives the old bits."
            )
        elif is_of_earlier_release(recipe) and not same_bits:
            warn(
                f"This recipe is from release {recipe.version}. Its estimates are used, but the methods have "
                "been improved since, so the result can differ from the first. That release gives the old "
                "bits."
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
            shortfalls(self.total, self.dtype) + warnings_in(plans),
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
        """What was done to every pixel, as in "denoised". A job that found nothing to do is left out."""
        plans, asked = [plan for each in self.plans.values() for plan in each], self.request._asked

        def has_acted(name: str) -> bool:
            steps = (step for step in self._steps[taker_of(name, asked)] if step.traits.changes)
            return any(has_work(step, plan, 0) for step in steps for plan in plans)

        changing = (step for step in asked if step._declared.verb and step._declared.changes_every_pixel)
        return [step._declared.verb for step in changing if has_acted(step.job)]

    def showing(self, product: Product) -> Pipeline | None:
        """Return a pipeline whose image is a `product`, or whose defects are if that is a mask.

        Only an image goes through the later jobs too.
        """
        job = next((step.job for step in self.request.steps if product in step._declared.products), None)
        if job is None or not (own := self.jobs[job].steps_showing(product.name)):
            return None
        names = list(self._steps)[: list(self._steps).index(job) + 1 if product.kind == "mask" else None]
        return self.with_steps(
            [step for name in names for step in (own if name == job else self._steps[name])]
        )

    def _mask(self, product: Product) -> Running[Array | None]:
        """Return a `product` of that kind as an array of 0 and 1, which can be written to."""
        if (pipeline := self.showing(product)) is None:
            return None
        axis = self.layout.channel_axis
        shape, chunks = (
            np.delete(each, [] if axis is None else axis).tolist()
            for each in (self.layout.shape, pipeline.chunks)
        )
        mask = store.scratch(shape, np.uint8, chunks)
        yield from pipeline.write(None, store.InAnyChannel(mask, axis), pipeline.tiles())
        return mask

    def products(self, *kinds: str) -> Running[dict[Product, Any]]:
        """What the jobs found beside the image, of these `kinds`, as far as the planes were estimated."""
        found = {}
        for step in self.request.steps:
            for product in (each for each in step._declared.products if each.kind in kinds):
                yield from self.estimate(self.layout.first_planes() if product.kind == "planes" else [])
                if product.kind == "mask":
                    found[product] = yield from self._mask(product)
                elif product.kind == "image":
                    found[product] = (shown := self.showing(product)) and shown.lazy(warns=False)[0]
                else:
                    found[product] = self.jobs[step.job].product(product.name, self.plans)
        return {product: value for product, value in found.items() if value is not None}

    def plan(self, planes: Sequence[Plane]) -> Running[Recipe]:
        """The recipe with the estimates for `planes`. Those not made yet are made now."""
        yield from self.estimate(planes)
        method = self.request.method
        resolved = tuple(tuple(Resolved.of(plan, method) for plan in self.plans[plane]) for plane in planes)
        return replace(self.request, resolved=resolved)

    def recipe(self) -> Recipe:
        return schedule.finish(self.plan(list(self.layout.planes())))
