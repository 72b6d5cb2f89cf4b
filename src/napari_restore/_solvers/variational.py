"""Total variation of the first and second order with an L1 fidelity, the papers' convex baselines."""

import math
from typing import TypeVar

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, fill, setting, settings_class
from .._core.types import Floats, Mask
from .._noise.model import NoiseModel
from . import detect
from .base import Problem, Solution, Solver, Steps, each_channel

_TWO_STAGE = "Find the bad pixels first, and change only those."
_PRIMAL_STEP = 0.02  # Intensities move far less than the dual variables, so their step is the shorter.


@settings_class
class TV(Settings):
    """Minimise ``||u - b||_1 + weight * TV(u)`` by Chambolle and Pock's primal-dual method.

    The two-stage form follows the paper below.

    Under this cost a feature stays or goes by its size, not its contrast: a disk goes if its radius is under
    about ``2 * weight`` pixels.

    References
    ----------
    Chan, Ho and Nikolova, "Salt-and-Pepper Noise Removal by Median-Type Noise Detectors and Detail-Preserving
    Regularization".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, salt_pepper=0.3)
    >>> restored = nr.restore(damaged, nr.TV(steps=100)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    weight: float | None = setting(None, "Smoothing", "The weight of TV (lambda).", 1e-3, 100, basic=True)
    two_stage: bool = setting(True, "Two-stage", _TWO_STAGE, basic=True)
    isotropic: bool = setting(True, "Isotropic", "Treat edges alike in every direction.")
    steps: int = setting(150, "Steps", "How many iterations to run.", 1, 100_000)


@settings_class
class TGV(Settings):
    """Minimise ``||u - b||_1 + weight * (||grad u - w||_1 + second_order * ||E w||_1)`` over u and w.

    ``E`` is the symmetrised gradient.

    The field ``w`` takes up steady slopes at no cost, so ramps stay ramps where TV makes stairs. `weight` is
    a length in pixels, as for `TV`.

    References
    ----------
    Bredies, Kunisch and Pock, "Total Generalized Variation".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, salt_pepper=0.3)
    >>> restored = nr.restore(damaged, nr.TGV(steps=100)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    weight: float | None = setting(None, "Smoothing", "The first order's weight.", 1e-3, 100, basic=True)
    two_stage: bool = setting(True, "Two-stage", _TWO_STAGE, basic=True)
    second_order: float = setting(1.0, "Second order", "Its weight over the first's.", 1e-2, 100)
    steps: int = setting(150, "Steps", "How many iterations to run.", 1, 100_000)


Either = TypeVar("Either", TV, TGV)


def resolve(settings: Either, model: NoiseModel) -> Either:
    return fill(settings, weight=0.25 if settings.two_stage else 0.5 + 0.5 * model.bad_share)


def _start(problem: Problem) -> tuple[Floats, Floats, Mask]:
    """The first image, each pixel's weight in the fidelity, and the pixels that have none."""
    image, suspects = detect.rough_solution(problem)
    bad = suspects if problem.settings.two_stage else problem.unknown
    return image, (~bad).astype(np.float32), bad


def _finish(problem: Problem, image: Floats, bad: Mask) -> Solution:
    if not problem.settings.two_stage:
        bad = bad | (np.abs(image - problem.observed) > 1e-4)
    return Solution(np.clip(image, *problem.bounds), bad)


def solve_tv(problem: Problem) -> Steps:
    settings = problem.settings
    image, fidelity, bad = _start(problem)
    ahead, dual = image.copy(), np.zeros((2, *image.shape), np.float32)
    primal_step = _PRIMAL_STEP / settings.weight
    dual_step = 1 / (8 * primal_step)
    for step in range(settings.steps):
        kernels.primal_dual.tv_dual_step(ahead, dual, dual_step, settings.weight, settings.isotropic)
        kernels.primal_dual.l1_primal_step(image, ahead, dual, problem.observed, fidelity, primal_step)
        yield image, (step + 1) / settings.steps
    return _finish(problem, image, bad)


def solve_tgv(problem: Problem) -> Steps:
    settings = problem.settings
    image, fidelity, bad = _start(problem)
    ahead = image.copy()
    field, field_ahead, dual = np.zeros((3, 2, *image.shape), np.float32)
    tensor, scratch = np.zeros((2, 2, 2, *image.shape), np.float32)
    primal_step, squared_norm = _PRIMAL_STEP / settings.weight, (17 + math.sqrt(33)) / 2
    lengths = primal_step, 1 / (squared_norm * primal_step)
    weights = settings.weight, settings.weight * settings.second_order
    for step in range(settings.steps):
        kernels.primal_dual.tgv_step(ahead, field, field_ahead, dual, tensor, scratch, lengths, weights)
        kernels.primal_dual.l1_primal_step(image, ahead, dual, problem.observed, fidelity, primal_step)
        yield image, (step + 1) / settings.steps
    return _finish(problem, image, bad)


TV_SOLVER = Solver("tv", "TV", TV, each_channel(solve_tv), resolve)
TGV_SOLVER = Solver("tgv", "TGV", TGV, each_channel(solve_tgv), resolve)
