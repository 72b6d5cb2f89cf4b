"""Joint statistical modelling: local smoothness together with nonlocal self-similarity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, fill, setting, settings_class
from .._core.types import Floats, Mask
from .._noise.model import NoiseModel
from . import detect, l0tv, misfits
from .base import ChannelSteps, Problem, Solution, Solver, Steps, Table, by_density, each_channel, portion


@settings_class
class JSM(Settings):
    """Minimise ``||H u - b||^2 / 2 + tau * TV(u) + lambda * ||T(u)||_0`` by split Bregman iteration.

    ``H`` blurs, and drops the bad pixels. ``T`` transforms stacks of similar blocks, which all channels
    share.

    Images repeat themselves, so a stack of similar blocks has few large coefficients, and what one block
    lacks the others supply. TV serves where nothing repeats. Thresholds are in units in which the signal
    spans about 1, and sizes in pixels.

    Under a blur, the last steps replace the cosine transform by each stack's own principal components, as
    the authors' later paper does. ``refinement_steps=0`` leaves those out.

    References
    ----------
    Zhang, Zhao, Xiong, Ma and Gao, "Image Restoration Using Joint Statistical Modeling in Space-Transform
    Domain".

    Zhang, Zhao and Gao, "Group-based Sparse Representation for Image Restoration".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, salt_pepper=0.3)
    >>> restored = nr.restore(damaged, nr.JSM(steps=8)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    last_threshold: float | None = setting(
        None, "Smoothing", "The last threshold on stacks, as a share of the range.", 1e-5, 10, basic=True
    )
    steps: int | None = setting(None, "Steps", "How many iterations to run.", 1, 10_000, basic=True)
    first_threshold: float | None = setting(
        None, "First threshold", "The first threshold on stacks, as a share of the range.", 1e-5, 10
    )
    penalty: float | None = setting(None, "Penalty", "The priors' weight against the data (mu).", 1e-7, 1e3)
    local_share: float | None = setting(
        None, "Local share", "The part of the penalty that goes to TV (mu 1 / mu)."
    )
    local_weight: float | None = setting(None, "TV weight", "The weight of TV over the threshold.", 0, 100)
    block_size: int | None = setting(None, "Block size", "A block's edge in pixels.", 2, 8)
    stride: int | None = setting(None, "Stride", "The distance between reference blocks.", 1, 8)
    window: int | None = setting(
        None, "Search window", "The edge of the search area, rounded up to eights.", 8, 64
    )
    matches: int | None = setting(None, "Matches", "How many blocks make a stack.", 1, 32)
    match_every: int = setting(4, "Match every", "How many steps reuse the same matches.", 1, 10_000)
    refinement_steps: int | None = setting(
        None, "Refinement steps", "Under a blur, how many more steps use each stack's own components.", 0, 100
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stride and self.block_size and self.stride > self.block_size:
            raise ValueError(f"A stride over block_size leaves gaps. Use at most {self.block_size}.")


#: How far block matching looks beyond a tile.
HALO = 24
_TUNED = "first_threshold", "last_threshold", "penalty", "local_weight", "local_share"
# By the share of pixels lost. The thresholds are multiples of the texture, or of the noise.
_FILLING: Table = {
    0.2: (19, 0.75, 0.008, 0.05, 0.03),
    0.5: (19, 0.9, 0.004, 0.1, 0.03),
    0.8: (25, 2.15, 0.001, 0.06, 0.06),
}
_NOISY: Table = {0.0: (4.0, 3.3, 0.85, 0.17, 0.12), 0.45: (4.5, 1.46, 1.43, 0.05, 0.03)}


#: Under blur, small blocks that overlap much keep more of what little detail is left. They take longer.
_BLOCKS = {"block_size": 8, "stride": 4, "window": 24, "matches": 10}
_BLOCKS_UNDER_BLUR = {"block_size": 5, "stride": 2, "window": 40, "matches": 12}
#: With over this share of the pixels lost, it takes more blocks and more steps to spread the data.
_SPARSE_SAMPLES = 0.6
#: A thin line then has gaps of several blocks. More of them close with twice the steps, and this window.
_FAR_WINDOW = 64
#: A pixel counts as unseen if less than this share of its light reaches pixels that are fitted.
_UNSEEN = 0.05
#: The refinement has settled after this many steps.
_REFINEMENT_STEPS = 8
#: Its penalty is this many times the usual one, as its prior is the better.
_REFINEMENT_PENALTY = 3.0
#: It shrinks the components under this multiple of the variance that its penalty implies.
_REFINEMENT_VARIANCE = 1.5
#: It takes about this share of the time.
_REFINEMENT_SHARE = 0.2


def _deblurring(model: NoiseModel) -> list[float]:
    """The `_TUNED` settings, by how busy the image is."""
    busy, sigma = min(max(model.texture / 0.01, 0.4), 2.0), model.sigma
    first = max(0.0934 * min(busy**0.4, busy**1.6), 3 * sigma)
    last = max(0.123 * busy**-0.17, 3 * sigma)
    return [first, last, min(200 * sigma**2 / busy**0.5, 0.9), 0.55 * busy**0.6, 0.087 * busy**0.5]


def resolve(settings: JSM, model: NoiseModel) -> JSM:
    usual = _usual(settings, model)
    if model.bad_share <= _SPARSE_SAMPLES or model.is_smoothed:
        return usual
    return replace(
        usual, steps=settings.steps or 2 * (usual.steps or 1), window=settings.window or _FAR_WINDOW
    )


def _usual(settings: JSM, model: NoiseModel) -> JSM:
    """With the values that `auto` uses too."""
    lost = model.bad_share
    if model.blurred:
        tuned, unit, steps = _deblurring(model), 1.0, 48
    elif model.sigma:
        tuned, unit, steps = by_density(lost, _NOISY), model.sigma, round(12 + 20 * lost)
    else:
        tuned, unit, steps = by_density(lost, _FILLING), max(model.texture, 1e-3), round(12 + 30 * lost**2)
    first, last, *rest = tuned
    blocks = dict(_BLOCKS_UNDER_BLUR if model.blurred else _BLOCKS)
    if lost > _SPARSE_SAMPLES:
        blocks["matches"], steps = 16, round(1.4 * steps)
    blocks["block_size"] = settings.block_size or max(blocks["block_size"], settings.stride or 0)
    blocks["stride"] = min(blocks["stride"], blocks["block_size"])
    weights = dict(zip(_TUNED, [first * unit, last * unit, *rest], strict=True))
    if not model.blurred:  # Whatever was asked for, the recipe must not tell of steps that were not taken.
        settings = replace(settings, refinement_steps=0)
    return fill(settings, steps=steps, refinement_steps=_REFINEMENT_STEPS, **blocks, **weights)


class _Channel:
    """The split Bregman variables of one channel, on the blur's canvas if there is one."""

    def __init__(self, problem: Problem, start: Floats, bad: Mask) -> None:
        self.problem, self.bad = problem, bad
        self.blur = blur = kernels.blur.operator(problem.psf, bad.shape)
        self.image, self.observed, self.seen = (
            blur.extend(start),
            blur.extend(problem.observed),
            blur.seen(~problem.not_fitted(bad)),
        )
        if problem.model.blurred:
            self._fit_data(self.image, 12)
        self.local_debt, self.nonlocal_debt, self.smooth = np.zeros((3, *self.image.shape), np.float32)
        self.total, self.terms = np.zeros_like(self.image), 0
        self.dual = np.zeros((2, *self.image.shape), np.float32)

    @cached_property
    def _floor(self) -> Floats | None:
        """No measurement holds the inside of a saturated area up, so the fit would leave ripples there."""
        if not self.problem.model.blurred or self.problem.saturated is None:
            return None
        is_unseen = self.blur.adjoint(self.seen) < _UNSEEN
        is_inside = is_unseen & self.blur.extend(self.problem.saturated & ~self.bad)
        return np.where(is_inside, self.observed, np.float32(-np.inf))

    def _fit_data(self, prior: Floats, steps: int) -> None:
        penalty = self.problem.settings.penalty
        self.image = self._fitted(prior, penalty, self.image, steps)

    def _fitted(self, prior: Floats, penalty: float, start: Floats, steps: int) -> Floats:
        image = self.blur.solve(self.observed, self.seen, prior, penalty, start, steps)
        return image if self._floor is None else np.maximum(image, self._floor)

    def step(self, collaborate: "kernels.nonlocal_filter.NonlocalFilter", time: float) -> None:
        settings = self.problem.settings
        threshold = settings.first_threshold ** (1 - time) * settings.last_threshold**time
        local, grouped = self.image + self.local_debt, self.image + self.nonlocal_debt
        kernels.primal_dual.tv_prox(local, settings.local_weight * threshold, self.dual, 3, self.smooth)
        filtered = collaborate(grouped, threshold)
        self.local_debt, self.nonlocal_debt = local - self.smooth, grouped - filtered
        share = settings.local_share
        prior = share * (self.smooth - self.local_debt) + (1 - share) * (filtered - self.nonlocal_debt)
        self._fit_data(prior, 3)
        # Hard thresholds make the last iterates jitter, and their mean is better than any of them.
        if time >= (0.5 if self.problem.model.blurred else 0.9):
            self.total, self.terms = self.total + self.image, self.terms + 1

    @property
    def is_refined(self) -> bool:
        return (
            bool(self.problem.settings.refinement_steps) and min(self.image.shape) >= kernels.components.SIZE
        )

    def finish(self) -> Iterator[float]:
        """Leave the result in `image`. Yields the fraction done."""
        if self.terms:
            self.image = self.total / self.terms
        if self.is_refined:
            yield from self._refine(self.problem.settings.refinement_steps)

    def _refine(self, steps: int) -> Iterator[float]:
        """Split Bregman again, with one linear prior that is learnt from the result so far."""
        penalty = _REFINEMENT_PENALTY * self.problem.settings.penalty
        variance = _REFINEMENT_VARIANCE * self.problem.model.sigma**2 / penalty
        shrink = kernels.components.ComponentFilter(self.image, variance)
        yield from (0.0 for _ in shrink.learn())
        fitted, debt, self.image = self.image, np.zeros_like(self.image), shrink(self.image)
        for step in range(1, steps):
            yield step / steps
            debt += fitted - self.image
            fitted = self._fitted(self.image - debt, penalty, fitted, 3)
            self.image = shrink(fitted + debt)

    @property
    def in_frame(self) -> Floats:
        return self.image[self.blur.frame]


def reconstruct(problems: Sequence[Problem], found: Sequence[Solution]) -> ChannelSteps:
    """Improve on the estimates of the defects that were `found`, and remove any noise and blur."""
    starts, bad = [np.ascontiguousarray(image) for image, _ in found], [defects for _, defects in found]
    for c, (problem, holes) in enumerate(zip(problems, bad, strict=True)):
        model = problem.model
        if problem.rejects_misfits:
            for screened in misfits.leave_out(problem, starts[c], holes):
                starts[c], bad[c] = screened
                yield starts, 0.0
        if not model.blurred and (holes & ~problem.stays_missing).any():
            for smooth in kernels.plate.bend(starts[c], holes, model.sensor.floor, model.sensor.gain):
                starts[c] = np.where(holes, smooth, problem.observed)
                yield starts, 0.0
    channels = [_Channel(*parts) for parts in zip(problems, starts, bad, strict=True)]
    if any(problem.model.is_smoothed for problem in problems):
        wanted = np.ones(channels[0].image.shape, bool)
    else:
        wanted = np.logical_or.reduce([channel.bad & ~channel.problem.stays_missing for channel in channels])
    settings = problems[0].settings
    collaborate = kernels.nonlocal_filter.NonlocalFilter(
        settings.block_size, settings.stride, settings.window, settings.matches
    )
    steps = max(problem.settings.steps for problem in problems) if wanted.any() else 0
    share = 1 - _REFINEMENT_SHARE if any(channel.is_refined for channel in channels) else 1
    for step, time in enumerate(np.linspace(1, 0, steps)[::-1].tolist()):
        if step % settings.match_every == 0:
            collaborate.match(np.mean([channel.image for channel in channels], axis=0), wanted)
        for channel in channels:
            yield [other.in_frame for other in channels], share * step / steps
            channel.step(collaborate, time)
    for c, channel in enumerate(channels):  # In turn, since a refinement holds much memory.
        for fraction in channel.finish():
            yield [other.in_frame for other in channels], share + (1 - share) * (c + fraction) / len(channels)
    return [Solution(np.clip(each.in_frame, *each.problem.bounds), each.bad) for each in channels]


def _hides_impulses(problem: Problem) -> bool:
    """Deblurring magnifies the faint random values that other searches miss."""
    return problem.model.impulses.has_random_values and problem.model.blurred


def _start(problem: Problem) -> Steps:
    """Return the bad pixels, and a first estimate of them. It goes on from what earlier steps found."""
    if _hides_impulses(problem):  # l0TV sees them, as they fit no blur.
        bad = detect.known_bad(problem) | problem.solution.defects
        return (yield from l0tv.with_defaults(problem, bad))
    if not problem.found:
        return detect.rough_solution(problem)
    if problem.model.impulses.is_dense or not problem.has_gaps:
        return problem.found
    return Solution(detect.first_guess(problem, problem.found.defects), problem.found.defects)


def solve(problems: Sequence[Problem]) -> ChannelSteps:
    split = 0.4 * any(map(_hides_impulses, problems))
    found = yield from portion(each_channel(_start)(problems), 0, split)
    return (yield from portion(reconstruct(problems, found), split, 1))


def with_defaults(problems: Sequence[Problem], effort: float, refine: bool = False) -> ChannelSteps:
    """Solve with the usual settings, for `effort` times the usual number of steps."""
    prepared = []
    for problem in problems:
        usual = _usual(JSM(refinement_steps=None if refine else 0), problem.model)
        steps = max(round((usual.steps or 1) * effort), 1)
        prepared.append(replace(problem, settings=replace(usual, steps=steps)))
    return solve(prepared)


SOLVER = Solver("jsm", "JSM", JSM, solve, resolve, lambda *_: HALO, accepts=("sigma", "psf"))
