"""Total variation with overlapping group sparsity, and an Lp fidelity."""

import math

import numpy as np

from .. import _kernels as kernels
from .._settings import Settings, fill, setting, settings_class
from .._types import Floats
from . import detect
from .base import Damage, Problem, Solution, Solver, Steps, each_channel


@settings_class
class OGS(Settings):
    """Minimise ``||u - b||_p^p + weight * (phi(Dx u) + phi(Dy u))`` by ADMM.

    ``phi`` sums the norms of all overlapping square groups. ``p=1, accelerate=False`` is OGS-L1,
    ``accelerate=False`` is OGS-Lp, and the default is OGS-Lp-FAST. From Wang, Chen, Lin, Chen, Yu and Cai,
    "Impulse Noise Denoising Using Total Variation with Overlapping Group Sparsity and Lp-Pseudo-Norm
    Shrinkage".
    """

    weight: float | None = setting(
        None, "Smoothing", "Higher values replace more pixels (mu).", 1e-4, 10, basic=True
    )
    p: float = setting(0.38, "Power p", "The fidelity's exponent. 1 gives OGS-L1.", 0.05, 1, basic=True)
    group_size: int = setting(5, "Group size", "A group's edge in pixels (K).", 1, 15, basic=True)
    accelerate: bool = setting(True, "Accelerate", "Use Nesterov's momentum, with restarts.")
    two_stage: bool = setting(True, "Two-stage", "Give salt, pepper and hot pixels no say in the fidelity.")
    steps: int = setting(200, "Most steps", "The most iterations to run.", 1, 100_000)
    tolerance: float = setting(5e-4, "Tolerance", "Stop when a step changes the image by less (RMS).", 0, 1)
    passes: int = setting(3, "Group passes", "Majorisation steps in each group shrinkage.", 1, 50)
    gradient_penalty: float | None = setting(
        None, "Gradient penalty", "On the gradients (beta 1, 2).", 1e-3, 1e5
    )
    residual_penalty: float = setting(20.0, "Residual penalty", "On u - b (beta 3).", 1e-3, 1e5)
    range_penalty: float = setting(0.5, "Range penalty", "On the range constraint (beta 4).", 1e-3, 1e5)
    relaxation: float = setting(1.0, "Relaxation", "The multipliers' step length (gamma).", 0.1, 1.618)
    restart: float = setting(0.97, "Restart", "Restart unless the residual falls by this factor (eta).")


def resolve(settings: OGS, damage: Damage) -> OGS:
    hidden = damage.hidden_share if settings.two_stage else damage.bad_share
    weight = 0.035 + 0.05 * hidden if hidden else 0.015
    return fill(settings, weight=weight * 5 / settings.group_size, gradient_penalty=6 - 6 * min(hidden, 0.6))


def _laplacian_spectrum(shape: tuple[int, ...]) -> Floats:
    """The eigenvalues of -div grad with mirrored edges, which the DCT diagonalises."""
    rows, columns = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)
    return np.add.outer(rows, columns).astype(np.float32)


def _constraints(image: Floats, observed: Floats, out: Floats) -> None:
    kernels.differences.gradient(image, out[:2])
    np.subtract(image, observed, out=out[2])
    out[3] = image


def solve(problem: Problem) -> Steps:
    from scipy import fft

    settings = problem.settings
    known = detect.known_bad(problem)
    bad = known if settings.two_stage else problem.unknown
    frame = tuple(slice(n) for n in bad.shape)
    padding = [(0, fft.next_fast_len(n, True) - n) for n in bad.shape]
    image, observed, usable = (
        np.pad(plane, padding, "symmetric")
        for plane in (detect.first_guess(problem, known), problem.observed, (~bad).astype(np.float32))
    )
    b1, b3, b4 = settings.gradient_penalty, settings.residual_penalty, settings.range_penalty
    inverse = 1 / (b1 * _laplacian_spectrum(image.shape) + (b3 + b4))

    # Each holds a plane for each constraint: the two gradients, the residual and the range.
    actual, split, multiplier, previous = np.zeros((4, 4, *image.shape), np.float32)
    scratch = np.empty((2, *image.shape), np.float32)
    ahead, pace, last_residual = image, 1.0, math.inf
    for step in range(settings.steps):
        _constraints(ahead, observed, actual)
        actual += multiplier
        for axis in 0, 1:
            kernels.ogs.shrink_groups(
                actual[axis], settings.weight / b1, settings.group_size, settings.passes, scratch, split[axis]
            )
        kernels.ogs.shrink_lp(actual[2], usable, settings.p, b3, split[2])
        np.clip(actual[3], *problem.bounds, out=split[3])

        target = np.subtract(split, multiplier, out=actual)
        kernels.differences.divergence(target[:2], scratch[0])
        spectrum = fft.dctn(b3 * (target[2] + observed) + b4 * target[3] - b1 * scratch[0], overwrite_x=True)
        latest = fft.idctn(spectrum * inverse, overwrite_x=True)
        _constraints(latest, observed, actual)
        residual = kernels.ogs.update_multiplier(multiplier, actual, split, settings.relaxation)

        change, image, push = latest - image, latest, 0.0
        if settings.accelerate:
            residual += float(np.square(latest - ahead).sum())
            if residual < settings.restart * last_residual:
                faster = (1 + math.sqrt(1 + 4 * pace**2)) / 2
                push, pace = (pace - 1) / faster, faster
            else:
                pace = 1.0
            last_residual = residual
            kernels.ogs.extrapolate(multiplier, previous, push)
        ahead = image + push * change
        yield image[frame], (step + 1) / settings.steps
        if step >= 4 and np.square(change).mean() < settings.tolerance**2:
            break
    if problem.damage.has_random_values or not settings.two_stage:
        known = known | (np.abs(split[2]) > 0.01)[frame]
    return Solution(np.clip(image[frame], *problem.bounds), known)


SOLVER = Solver("ogs", "OGS-Lp", OGS, each_channel(solve), resolve)
