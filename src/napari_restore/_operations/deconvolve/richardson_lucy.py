"""Richardson and Lucy's deconvolution of the light above the dark background, in a plane or a stack.

The image is denoised first, so the steps can go on without raising noise. No light can be negative, so
nothing rings below the background. The light beyond the frame is solved for too, so there is no rim. Each
step starts from an extrapolation of the last two (Biggs and Andrews, "Acceleration of iterative image
restoration algorithms"), by Nesterov's fixed schedule, so that all tiles take the same steps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..._engine.stages import StageSteps
from ..._engine.tile_data import TileData
from ..._solvers.base import Solution
from ..shared import psf_of_colour

#: The least light in a pixel, in the solvers' units, which keeps ratios finite.
_LEAST = np.float32(1e-6)
#: Light of which less than this share falls in the frame is changed more slowly.
_BARELY_SEEN = np.float32(0.02)
#: An extrapolation changes a pixel by at most this factor.
_LEAP = 2.0
#: An error at a tile's edge dies out within this many widths of the PSF at half its height.
_CORES = 4


def reach(psf: Floats) -> tuple[int, int]:
    """The planes and the pixels beyond a tile that change it.

    The PSF's core counts, far more than its tails.
    """
    peak, found = np.unravel_index(psf.argmax(), psf.shape), []
    for axis, size in enumerate(psf.shape):
        line = np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        found.append(min(_CORES * np.count_nonzero(line >= line.max() / 2) + size // 8, 3 * size // 2))
    return found[0] // 2 if psf.ndim == 3 else 0, max(found[-2:])


def iterates(light: Floats, known: Mask, psf: Floats) -> Iterator[Floats]:
    """Ever sharper estimates of the positive `light`, of which the `known` pixels are believed."""
    blur = kernels.blur.Blur(psf, light.shape)
    seen, observed = blur.seen(known), blur.extend(light)
    pace = 1 / (np.maximum(blur.adjoint(seen), 0) + _BARELY_SEEN)
    image = previous = np.maximum(blur.forward(observed), _LEAST)
    for step in range(2**31):
        ahead = image * np.clip(1 + step / (step + 3) * (image / previous - 1), 1 / _LEAP, _LEAP)
        error = observed / np.maximum(blur.forward(ahead), _LEAST) - 1
        error *= seen
        ahead *= 1 + pace * blur.adjoint(error)
        image, previous = np.maximum(ahead, _LEAST, out=ahead), image
        yield image[blur.frame]


def solve(tiles: Sequence[TileData], psf: Floats, effort: float) -> StageSteps:
    """Deconvolve one plane, or with a 3-D PSF the consecutive planes of one channel."""
    # The planes are taken in the units of the one with the widest range.
    lead = max(
        (tile for tile in tiles if tile.estimate("deconvolve")),
        key=lambda tile: (not tile.void.all(), tile.model.scaling.scale),
    )
    found, scaling, psf = lead.estimate("deconvolve"), lead.model.scaling, psf_of_colour(psf, lead.colour)
    background = np.float32((found.background - scaling.offset) / scaling.scale)
    stack = np.array([lead.converted(tile.repaired, tile) for tile in tiles])
    known = ~np.array([tile.void for tile in tiles])
    light = np.maximum(stack - background, _LEAST)
    stack -= light  # The background, and whatever the sample missed below it.
    light, known = (light, known) if psf.ndim == 3 else (light[0], known[0])
    steps, images = max(round(found.steps * effort), 1), []
    for step, sharp in zip(range(steps), iterates(light, known, psf), strict=False):
        images = [tile.converted(plane, lead) for tile, plane in zip(tiles, stack + sharp, strict=True)]
        yield images, (step + 1) / steps
    return [Solution(image, tile.solution.defects) for image, tile in zip(images, tiles, strict=True)]
