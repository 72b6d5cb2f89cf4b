"""Removing noise that grows with the light.

Anscombe's transform gives the noise a variance of 1 everywhere, so that dark and bright parts are each
filtered for their own. Whatever light the filter then moves over a long way is put back.
"""

from collections.abc import Generator, Iterable

import numpy as np

from .. import _kernels as kernels
from .._core import references
from .._core.references import cited
from .._core.types import Floats
from .._solvers.auto import Auto
from . import inputs, network, registration, safeguards
from .level import WHITE, NoiseLevel

#: The blur, in pixels, within which the light is kept. It is wider under noise that has more power there.
_LIGHT_KEPT = 14.0
#: The network and that blur see this far, to all but a hundredth of the noise.
HALO, REACH = 40, inputs.RINGS[-1][1]
#: The network alone hardly sees beyond this.
CLOSE_HALO = 24
#: With more photons than this in the dark, the noise is as good as Gaussian.
_MOST_PHOTONS = 1e5
#: The threshold on stacks of similar blocks, in standard deviations.
_BLOCK_THRESHOLD = 3.4
#: A lone plane takes this share from similar blocks. Their errors differ from the network's, so part cancel.
_SHARE_OF_BLOCKS = 0.35
#: Detail is what is finer than this many pixels.
_DETAIL_WIDTH = 4.0
#: Blocks leave more noise in flat parts. So it takes half as much where the detail has only this share of
#: the noise's strength.
_FAINT_DETAIL = 0.1
#: They also dim spots, so nothing broader than this many pixels is taken from them.
_SPOT_WIDTH = 2.0
#: That filter is for white noise, which has less than this power at low frequencies.
_WHITE = 1.5
#: With more effort, or under other noise, a plane goes through the network again in another of these.
_FLIPS = np.s_[:, :], np.s_[::-1, ::-1], np.s_[::-1, :], np.s_[:, ::-1]


def _counts_photons(level: NoiseLevel) -> bool:
    return level.floor < _MOST_PHOTONS * level.gain**2


def _levelled(image: Floats, level: NoiseLevel) -> Floats:
    if _counts_photons(level):
        return inputs.stabilised(image / level.gain + level.floor / level.gain**2)
    return image / level.floor**0.5


def _unlevelled(values: Floats, level: NoiseLevel) -> Floats:
    if _counts_photons(level):
        return inputs.unstabilised(values) * level.gain - level.floor / level.gain
    return values * level.floor**0.5


def _by_network(
    plane: Floats,
    rings: Floats | None,
    level: NoiseLevel,
    turn: int,
    corner: tuple[int, int] = (0, 0),
    device: str | None = None,
) -> Floats:
    """Each `turn` flips the plane and shifts the network's grid, so that their errors differ.

    The grid is laid from the whole plane's first pixel, and not from the tile's `corner`, so that tiles
    agree.
    """
    (height, width), flip = plane.shape, _FLIPS[turn]
    above, left = (
        (turn + (-start - n if way.step else start)) % network.MULTIPLE
        for start, n, way in zip(corner, plane.shape, flip, strict=True)
    )
    below, right = -(height + above) % network.MULTIPLE, -(width + left) % network.MULTIPLE
    margins = (above, below), (left, max(right, network.NARROWEST - width - left))

    def padded(planes: Floats) -> Floats:
        turned = planes[..., *flip]
        return (
            np.pad(turned, [(0, 0)] * (planes.ndim - 2) + [*margins], "reflect")
            if np.any(margins)
            else turned
        )

    around = None if rings is None else padded(rings)
    cells = inputs.cells(padded(plane), around, _counts_photons(level), np.array(level.spectrum))
    noise = network.noise_in(cells, "plane" if rings is None else "stack", device)
    return plane - noise[above : above + height, left : left + width][flip]


def _by_blocks(plane: Floats, guide: Floats) -> Floats:
    collaborate = kernels.nonlocal_filter.NonlocalFilter(stride=3, window=24, count=16)
    collaborate.match(guide, np.ones(plane.shape, bool))
    return collaborate(plane, _BLOCK_THRESHOLD)


def _with_blocks(plane: Floats, smooth: Floats) -> Floats:
    blur = kernels.windows.gaussian
    detail = blur(np.square(smooth - blur(smooth, _DETAIL_WIDTH)), _DETAIL_WIDTH)
    share = _SHARE_OF_BLOCKS * detail / (detail + np.float32(_FAINT_DETAIL**2))
    change = share * (_by_blocks(plane, smooth) - smooth)
    return smooth + change - blur(change, _SPOT_WIDTH)


def of_unit_noise(plane: Floats, settings: Auto, spectrum: tuple[float, ...] = WHITE) -> Floats:
    """A lone plane without its noise, which is known to have a variance of 1."""
    if settings.denoiser == "blocks":
        return _by_blocks(plane, kernels.windows.gaussian(plane, 1.0))
    smooth = _by_network(plane, None, NoiseLevel(1.0, 0.0, spectrum), 0)
    return plane - safeguards.sparing_detail(
        safeguards.within_noise(plane - smooth, spectrum[0]), plane, None
    )


def volume(planes: Floats, level: NoiseLevel, reach: int) -> Floats:
    """A small z-stack through the network alone, without the safeguards of `solve`."""
    levelled = [_levelled(plane, level) for plane in planes]
    smooth = []
    for number, plane in enumerate(levelled):
        frames = {k - number: each for k, each in enumerate(levelled) if 0 < abs(k - number) <= reach}
        smooth.append(_unlevelled(_by_network(plane, inputs.rings_of(frames), level, 0), level))
    return np.array(smooth)


def solve(
    noisy: Floats,
    others: Iterable[tuple[int, Floats]],
    level: NoiseLevel,
    settings: Auto,
    moves: bool,
    is_final: bool,
    corner: tuple[int, int],
    device: str | None = None,
) -> Generator[tuple[Floats, float], None, Floats]:
    """Return the plane without its noise. `others` are nearby planes by their distance, with NaN for no data.

    Unless the scene `moves` from plane to plane, as in time, the planes are not registered.
    Unless the result `is_final`, a deconvolution follows, which needs all the noise gone.
    `corner` is the row and the column of the tile's first pixel.
    """
    yield noisy, 0.0
    plane, broad = _levelled(noisy, level), level.spectrum[0]
    if settings.denoiser == "blocks":
        smooth = _by_blocks(plane, kernels.windows.gaussian(plane, 1.0))
    else:
        frames = {distance: _levelled(frame, level) for distance, frame in others}
        frames = registration.aligned(plane, frames, broad) if moves else frames
        rings, is_lone = inputs.rings_of(frames), is_final and not frames
        turns = min(max(int(settings.effort), 2 if is_lone and broad >= _WHITE else 1), len(_FLIPS))
        smooth = np.zeros_like(plane)
        for turn in range(turns):
            smooth += _by_network(plane, rings, level, turn, corner, device) / turns
            yield noisy, (turn + 1) / turns
        if is_lone and broad < _WHITE:
            smooth = _with_blocks(plane, smooth)
        removed = safeguards.within_noise(plane - smooth, broad)
        usual = None if rings is None else safeguards.Usual.of(plane, rings)
        removed = safeguards.sparing_detail(removed, plane, usual)
        if usual and moves:
            bias = inputs.bias(smooth) if _counts_photons(level) else np.float32(0)
            removed = safeguards.without_transients(removed, plane, usual, broad, bias)
        smooth = plane - removed
    smooth = _unlevelled(smooth, level)
    smooth += kernels.windows.gaussian(noisy - smooth, min(_LIGHT_KEPT * max(broad, 1) ** 0.5, HALO / 2))
    strength = settings.strength if is_final else 1.0
    return noisy + strength * (smooth - noisy)


def in_words(settings: Auto, is_final: bool = True) -> str:
    """The denoiser as a paper's methods would name it."""
    text = "a small U-Net that was trained on simulated images"
    if settings.denoiser == "blocks":
        text = f"collaborative filtering of similar blocks {cited(references.BLOCKS)}"
    return text if settings.strength == 1 or not is_final else f"{text} (strength {settings.strength:g})"
