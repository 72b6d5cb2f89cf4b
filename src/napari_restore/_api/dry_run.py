"""A tiny run of the same kind as a real one, after which that need not wait for the compiler."""

import numpy as np

from .._jobs.registry import INPUTS
from .._kernels import elementwise
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running
from .run import Run

_EDGE, _FRAMES = 48, 4


def dry_run(run: Run) -> Running[None]:
    elementwise.stop_interpreting()
    layout, recipe, random = run.layout, run.request, np.random.default_rng(0)
    shape = (_EDGE**2,) if layout.is_signal else (min(layout.frames, _FRAMES), _EDGE, _EDGE)
    image = (random.poisson(30, shape) + 80 * (random.random(shape) < 0.004)).astype(run.image.dtype)
    psf = np.pad(np.ones((1,) * (2 + run.setup.is_volume)), 1, constant_values=0.1) if recipe.psf else None
    keywords = {key: value for step in recipe._asked for key, value in step._declared.example.items()}
    arrays = {"mask": np.indices(shape)[-1] % 16 < 3, "bands": random.random(shape[-2:])}
    wanted = [item for name, item in INPUTS.items() if name in run.arrays or item.noted_in in keywords]
    given = {item.name: arrays[item.kind] for item in wanted if item.kind in arrays}
    small = Recipe(method=type(recipe.method)())._with(noise=recipe.noise, psf=psf, **keywords)
    yield from Run(image, small, given).write(np.empty_like(image), None)
