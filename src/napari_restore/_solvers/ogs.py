"""Total variation with overlapping group sparsity, and an Lp fidelity."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, fill, setting, settings_class
from .._noise.model import NoiseModel
from . import detect
from .base import Problem, Solution, Solver, Steps, each_channel


@settings_class
class OGS(Settings):
    """Minimise ``||u - b||_p^p + weight * (phi(Dx u) + phi(Dy u))`` by ADMM.

    ``phi`` sums the norms of all overlapping square groups. ``p=1, accelerate=False`` is OGS-L1,
    ``accelerate=False`` is OGS-Lp, and the default is OGS-Lp-FAST.

    A slope that its neighbours share costs less than a lone one, so impulses go and ramps do not turn into
    stairs. With ``p < 1`` a large error costs little more than a small one. Intensities are scaled to span
    about 1, and groups are in pixels.

    References
    ----------
    Wang, Chen, Lin, Chen, Yu and Cai, "Impulse Noise Denoising Using Total Variation with Overlapping Group
    Sparsity and Lp-Pseudo-Norm Shrinkage".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, salt_pepper=0.3)
    >>> restored = nr.restore(damaged, nr.OGS(p=1, accelerate=False)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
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


def resolve(settings: OGS, model: NoiseModel) -> OGS:
    hidden = model.impulses.hidden_share if settings.two_stage else model.bad_share
    weight = 0.035 + 0.05 * hidden if hidden else 0.015
    return fill(settings, weight=weight * 5 / settings.group_size, gradient_penalty=6 - 6 * min(hidden, 0.6))


class _Momentum:
    """Nesterov's, restarted whenever the residual fails to fall by the factor `restart`."""

    def __init__(self, restart: float) -> None:
        self._restart, self._pace, self._residual = restart, 1.0, math.inf

    def push(self, residual: float) -> float:
        """How far to go on beyond the last step, as a share of it."""
        falling, self._residual = residual < self._restart * self._residual, residual
        pace, self._pace = self._pace, (1 + math.sqrt(1 + 4 * self._pace**2)) / 2 if falling else 1.0
        return (pace - 1) / self._pace if falling else 0.0


def solve(problem: Problem) -> Steps:
    settings, known = problem.settings, detect.known_bad(problem)
    bad = known if settings.two_stage else problem.unknown
    planes = detect.first_guess(problem, known), problem.observed, (~bad).astype(np.float32)
    image, observed, usable = (kernels.cosine.pad(plane, axes=(1,)) for plane in planes)
    frame = tuple(map(slice, bad.shape))
    b1, b3, b4 = penalties = settings.gradient_penalty, settings.residual_penalty, settings.range_penalty
    groups = settings.weight / b1, settings.group_size, settings.passes
    linear_step, momentum = (
        kernels.cosine.ScreenedPoisson(image.shape, b1, b3 + b4),
        _Momentum(settings.restart),
    )

    work, split, multiplier, last_multiplier = np.zeros((4, 4, *image.shape), np.float32)
    scratch, ahead = np.empty((2, *image.shape), np.float32), image.copy()
    for step in range(settings.steps):
        kernels.ogs.unshrunk(ahead, observed, multiplier, work)
        for axis in 0, 1:
            kernels.ogs.shrink_groups(work[axis], *groups, scratch, split[axis])
        kernels.ogs.shrink_lp(work[2], usable, settings.p, b3, split[2])
        np.clip(work[3], *problem.bounds, out=split[3])

        kernels.ogs.right_side(np.subtract(split, multiplier, out=work), observed, penalties, scratch[0])
        latest = linear_step.solve(scratch[0])
        residual = kernels.ogs.update_multiplier(latest, observed, split, settings.relaxation, multiplier)
        change, push = kernels.ogs.squared_distance(latest, image), 0.0
        if settings.accelerate:
            push = momentum.push(residual + kernels.ogs.squared_distance(latest, ahead))
            kernels.ogs.extrapolate(multiplier.ravel(), last_multiplier.ravel(), push)
        ahead[:] = latest
        kernels.ogs.extrapolate(ahead.ravel(), image.ravel(), push)
        yield image[frame], (step + 1) / settings.steps
        if step >= 4 and change < image.size * settings.tolerance**2:
            break
    if problem.model.impulses.has_random_values or not settings.two_stage:
        known = known | (np.abs(split[2]) > 0.01)[frame]
    return Solution(np.clip(image[frame], *problem.bounds), known)


SOLVER = Solver("ogs", "OGS-Lp", OGS, each_channel(solve), resolve)
