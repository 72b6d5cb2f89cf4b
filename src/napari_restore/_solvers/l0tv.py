"""Total variation with a fidelity that counts wrong pixels."""

from typing import Any

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, fill, setting, settings_class
from .._core.types import Mask
from .._noise.model import NoiseModel
from . import detect
from .base import Problem, Solution, Solver, Steps, Table, by_density, each_channel


@settings_class
class L0TV(Settings):
    """Minimise ``||o * (K u - b)||_0 + weight * TV(u)`` by proximal ADMM.

    ``b`` is the image, ``K`` the blur if any, and ``o`` is 0 at pixels known to be bad.

    Every changed pixel costs the same, however far it moves. So an impulse has no pull on its neighbours, and
    good pixels are fitted exactly. `weight` sets the variation of a signal that spans about 1 against a count
    of pixels.

    References
    ----------
    Yuan and Ghanem, "L0TV: A Sparse Optimization Method for Impulse Noise Image Restoration".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, random_valued=0.3)
    >>> restored = nr.restore(damaged, nr.L0TV(weight=1.5)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    weight: float | None = setting(
        None, "Smoothing", "Higher values replace more pixels (lambda).", 1e-3, 100, basic=True
    )
    isotropic: bool = setting(True, "Isotropic", "Treat edges alike in every direction.")
    steps: int | None = setting(None, "Steps", "How many iterations to run.", 1, 100_000)
    gradient_penalty: float | None = setting(
        None, "Gradient penalty", "The first penalty on x = grad u (beta 1).", 1e-3, 1e5
    )
    residual_penalty: float | None = setting(
        None, "Residual penalty", "The first penalty on y = K u - b (beta 2).", 1e-3, 1e5
    )
    sparsity_penalty: float | None = setting(
        None, "Sparsity penalty", "The first penalty on v o |y| = 0 (beta 3).", 1e-3, 1e5
    )
    growth: float | None = setting(
        None, "Penalty growth", "The factor by which the first two penalties rise over the run.", 1, 1e6
    )
    sparsity_growth: float | None = setting(
        None, "Sparsity growth", "The factor by which the sparsity penalty rises over the run.", 1, 1e6
    )
    relaxation: float = setting(1.618, "Relaxation", "The multipliers' step length (gamma).", 0.1, 1.618)
    proximal: float = setting(0.01, "Proximal weight", "Damping of the good-pixel weights (mu).", 1e-6, 10)


_TUNED = "weight", "gradient_penalty", "residual_penalty", "sparsity_penalty", "growth", "sparsity_growth"
# By the share of random values. One schedule serves every tile, so that none shows.
_RANDOM: Table = {
    0.03: (0.7, 60, 4.1, 0.33, 210, 55),
    0.1: (0.87, 59, 15, 0.67, 640, 21),
    0.3: (1.9, 52, 15, 1.3, 2000, 45),
    0.5: (4.8, 46, 12, 3.1, 52, 17),
    0.7: (4.4, 53, 13, 2.3, 39, 11),
    0.9: (8.0, 110, 15, 1.2, 69, 60),
}
_KNOWN: Table = {0.0: (0.07, 27, 5, 1.4, 24, 45)}
_BLURRED: Table = {
    0.0: (0.74, 1.2, 41, 7, 1.7, 270),
    0.02: (1.4, 1.1, 67, 20, 11, 22),
    0.2: (1.4, 1.1, 67, 20, 11, 22),
    0.5: (1.5, 1.25, 120, 85, 11, 2.3),
    0.75: (1.15, 1.3, 17, 340, 250, 1),
}
#: Under a blur, an exact fit magnifies any noise of more than this standard deviation.
_HARMLESS_NOISE: Table = {0.0: (0.0006,), 0.1: (0.0011,), 0.5: (0.0015,), 0.8: (0.0025,)}


def _usual(model: NoiseModel) -> dict[str, Any]:
    """The settings with which other methods find their impulses."""
    if model.blurred:
        table, steps = _BLURRED, 400
    elif model.impulses.has_random_values:
        table, steps = _RANDOM, 120 if model.impulses.hidden_share < 0.6 else 150
    else:
        table, steps = _KNOWN, 40
    density = _density(model)
    chosen = dict(zip(_TUNED, by_density(density, table), strict=True), steps=steps)
    if table is _RANDOM and density < 0.6:  # Texture wants less smoothing. Beyond that share it is hidden.
        chosen["weight"] *= min(max((max(model.texture, 1e-3) / 0.025) ** -0.4, 0.7), 2.2)
    return chosen


def _density(model: NoiseModel) -> float:
    return model.impulses.hidden_share if model.impulses.has_random_values else 0


def resolve(settings: L0TV, model: NoiseModel) -> L0TV:
    chosen = _usual(model)
    if model.blurred:  # This penalty pulls on small residuals as least squares would, so it goes by variance.
        (harmless,) = by_density(_density(model), _HARMLESS_NOISE)
        chosen["sparsity_penalty"] *= (harmless / max(model.sigma, harmless)) ** 2
    elif model.impulses.has_random_values:  # The holes of salt and pepper close sooner under a softer start.
        spared = max(1 - model.impulses.salt - model.impulses.pepper, 0.5)
        chosen["gradient_penalty"] *= spared**1.5
        chosen["growth"] /= spared
    return fill(settings, **chosen)


def solve(problem: Problem) -> Steps:
    return _iterate(problem, problem.settings, detect.known_bad(problem))


def with_defaults(problem: Problem, bad: Mask) -> Steps:
    """Solve the problem of another method, which knows the `bad` pixels and goes on from the result."""
    return _iterate(problem, fill(L0TV(), **_usual(problem.model)), bad)


def _iterate(problem: Problem, settings: Any, bad: Mask) -> Steps:
    blur = kernels.blur.operator(problem.psf, bad.shape)
    image, observed = blur.extend(detect.first_guess(problem, bad)), blur.extend(problem.observed)
    usable, force = blur.seen(~bad), np.empty_like(image)
    state, multiplier = np.zeros((3, *image.shape), np.float32), np.zeros((2, *image.shape), np.float32)
    good = state[0]
    good[:] = 1
    gamma, mu, prior = settings.relaxation, settings.proximal, (settings.weight, settings.isotropic)
    b1 = b2 = 0.0, 0.0
    for step, time in enumerate(np.linspace(0, 1, settings.steps).tolist()):
        rise = settings.growth**time
        b1, b2 = (settings.gradient_penalty * rise, b1[0]), (settings.residual_penalty * rise, b2[0])
        b3 = settings.sparsity_penalty * settings.sparsity_growth**time
        length = 1 / (8 * b1[0] + b2[0] * blur.squared_norm)
        kernels.l0tv.fidelity_step(blur.forward(image), observed, usable, state, b2, b3, gamma, mu, force)
        kernels.l0tv.image_step(
            image, multiplier, blur.adjoint(force), b1, *prior, gamma, length, problem.bounds
        )
        yield image[blur.frame], (step + 1) / settings.steps
    if problem.model.impulses.has_random_values:
        wrong = np.abs(blur.forward(image) - observed) > max(0.01, 3 * problem.model.sigma)
        bad = bad | ((good < 0.5) & wrong)[blur.frame]
    return Solution(image[blur.frame], bad)


SOLVER = Solver("l0tv", "l0TV", L0TV, each_channel(solve), resolve, accepts=("psf",))
