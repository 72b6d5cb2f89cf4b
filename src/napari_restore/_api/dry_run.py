"""A tiny run of the same kind as a job, after which the job need not wait for the compiler."""

from dataclasses import replace

import numpy as np

from .._engine.companions import Companions
from .._kernels import elementwise
from .._tiling.schedule import Running
from .job import Job

_EDGE, _FRAMES = 48, 4
#: These options hold or name arrays, or need more of the image than the tiny one has.
_UNCOMPILED = "psf", "flat", "bleaching"


def dry_run(job: Job) -> Running[None]:
    elementwise.stop_interpreting()
    layout, recipe, random = job.layout, job.request, np.random.default_rng(0)
    shape = (_EDGE**2,) if layout.is_signal else (min(layout.frames, _FRAMES), _EDGE, _EDGE)
    image = (random.poisson(30, shape) + 80 * (random.random(shape) < 0.004)).astype(job.image.dtype)
    mask = np.indices(shape)[-1] % 16 < 3 if recipe._fills else None
    psf = np.pad(np.ones((1,) * (2 + job.setup.is_volume)), 1, constant_values=0.1) if recipe.psf else None
    small = type(recipe)(method=type(recipe.method)(), noise=recipe.noise, sigma=recipe.sigma, psf=psf)
    small = replace(
        small, **{name: getattr(recipe, name) for name in recipe._switches if name not in _UNCOMPILED}
    )
    guide = random.random(shape[-2:]) if recipe.guided else None
    yield from Job(image, small, Companions(mask, guide)).run(np.empty_like(image), None)
