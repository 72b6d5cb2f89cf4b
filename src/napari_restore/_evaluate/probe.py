"""What a run costs a measurement: the share of the light of planted spots that comes through.

Astronomers plant stars of known light to test a pipeline. This does so in the middle of the user's own image.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from .._api.functions import run_of
from .._api.run import Run
from .._core import notes
from .._core.layout import Layout, Plane, Tile
from .._core.types import Array, Floats
from .._core.values import absent
from .._core.words import percent
from .._engine.pipeline import Pipeline
from .._jobs.registry import OPTIONS
from .._noise.variance import finest_detail
from .._recipe.recipe import Recipe
from .._tiling import schedule
from .._tiling.schedule import Running

#: The heights of the spots, in standard deviations of the noise, and the one that a Check line gives.
_HEIGHTS, _TOLD = np.arange(1, 9), 3
#: A spot is a Gaussian of this deviation, and its light is summed within this radius.
_WIDTH, _RADIUS = 1.5, 4
#: The distance between spots.
_PITCH = 16
#: The heights that are planted in one run. A bright flash would help the faint ones beside it to come
#: through.
_BATCHES = {"spot": [_HEIGHTS], "transient": np.split(_HEIGHTS, [2, 4]), "band": [_HEIGHTS]}
#: From this many channels, spots are planted in single ones too.
_FEWEST_BANDS = 5
#: The part that is probed has up to this many frames, and this many values unless its edge is at a limit.
_FRAMES, _VALUES, _EDGES = 13, 2**18, (48, 256)
#: The noise is averaged over this many pixels.
_NOISE_WINDOW = 3.0
#: Fewer spots than this tell nothing.
_FEWEST_SPOTS = 4


def probe(image: Array, recipe: Recipe) -> dict[str, list[float]]:
    """Plant spots of known light in a part of an image, and say what share of it a recipe keeps.

    A spot is a Gaussian with a deviation of 1.5 pixels, whose light is summed within 4 pixels.

    Parameters
    ----------
    image : array
        The raw image, as it was given to `restore`. Only its middle is read.
    recipe : Recipe
        That of a result, or one made from keywords. Jobs that are meant to change the light, such as
        flat-field correction, are left out, and so is the filling of gaps.

    Returns
    -------
    dict of lists
        ``snr`` is each spot's peak over the local noise, from 1 to 8. ``spot`` is the share that is kept of a
        spot that is in every frame. A movie also has ``transient``, for one that is in a single frame, and
        a cube has ``band``, for one in a single band. For the faintest spots, the shares are uncertain
        by about 0.1.

    Raises
    ------
    ValueError
        If the middle of the image has too little data or noise to plant spots in.

    See Also
    --------
    assess : Checks a result without a reference.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(50, (128, 128))
    >>> kept = nr.probe(image, nr.Recipe(sigma="auto"))
    >>> kept["spot"][0] < 0.8 < kept["spot"][-1]
    True
    """
    if not isinstance(recipe, Recipe):
        raise TypeError(f"recipe must be a Recipe, such as result.recipe, not {type(recipe).__name__}.")
    with notes.listening(lambda _: None):  # The run itself has said all that there is to say.
        run = run_of(image, _light_keeping(recipe), {})
    if recipe.resolved and len(recipe.resolved) == math.prod(run.layout.stack_shape):
        stored = zip(run.layout.planes(), recipe.resolved, strict=True)
        run.plans |= {plane: tuple(each.damage.plan for each in channels) for plane, channels in stored}
    if (found := schedule.finish(probing(run))) is None:
        raise ValueError(
            "The middle of the image has too little data or noise to plant spots in. Pass another part."
        )
    return found


def _light_keeping(recipe: Recipe) -> Recipe:
    """Return the `recipe` with only the jobs that should keep a spot's light, and need no other array."""
    dropped = [
        step for step in recipe._asked if step.options.light != "kept" and not step._declared.removes_noise
    ]
    dropped += [step for step in recipe._asked if not step._declared.switch and step._declared.inputs]
    names = {name for step in dropped for name in step._declared.settings}
    names -= {
        name for step in recipe.steps if step._declared.removes_noise for name in step._declared.settings
    }
    names |= {item.note[0] for step in recipe.steps for item in step._declared.inputs}
    plain = recipe._with(resolved=None, order=None, **{name: OPTIONS[name].default for name in names})
    order = tuple(name for name in recipe.order or () if name in dict(plain.steps))
    return plain._with(order=order or None, dtype="float32", tile_size=None, times=None, earlier=None)


def _middle(length: int, most: int) -> slice:
    start = max(length - most, 0) // 4 * 2  # An even start leaves a mosaic's colours in their places.
    return slice(start, min(start + most, length))


def _box(layout: Layout) -> tuple[slice, ...]:
    """Return the part that is probed: all channels of the middle frames of the middle stack."""
    channels = 1 if layout.channel_axis is None else layout.shape[layout.channel_axis]
    edge = int(np.clip(math.isqrt(_VALUES // (min(layout.frames, _FRAMES) * channels)), *_EDGES))
    most = dict.fromkeys(layout.plane_axes, edge) | {
        layout.frame_axis: _FRAMES,
        layout.channel_axis: channels,
    }
    return tuple(_middle(length, most.get(axis, 1)) for axis, length in enumerate(layout.shape))


class _Part(NamedTuple):
    """A small image, and the way to and from its planes (frame, channel, row, column)."""

    pipeline: Pipeline
    axes: list[int]

    def planes(self, image: Array) -> Floats:
        """Return a view of an `image` of this shape."""
        layout, moved = self.pipeline.layout, np.transpose(image, self.axes)
        return moved.reshape(layout.frames, -1, *layout.plane_shape)

    def image(self, planes: Floats) -> Floats:
        return planes.reshape([self.pipeline.layout.shape[k] for k in self.axes]).transpose(
            np.argsort(self.axes)
        )

    def restored(self, pipeline: Pipeline) -> Running[Floats]:
        result = np.empty(pipeline.layout.shape, np.float32)
        yield from pipeline.write(result, None)
        return self.planes(result)


def _part_of(run: Run) -> _Part:
    """Return the middle of a `run`'s image as a run of its own, with the estimates that were made there."""
    box, recipe = _box(run.layout), _light_keeping(run.request)
    pixels = np.asanyarray(run.image[box])
    values = np.where(absent(pixels, recipe.nodata), np.nan, np.ma.getdata(pixels)).astype(np.float32)
    with notes.listening(lambda _: None):
        small = Run(values, recipe._with(nodata=None))
    layout = small.layout
    # The noise was measured after any job that rescales it, so it is then measured again.
    if layout.stack_axes == run.layout.stack_axes and list(run.jobs) == list(small.jobs):
        for plane in layout.planes():
            there: Plane = tuple(
                k + box[axis].start for k, axis in zip(plane, layout.stack_axes, strict=True)
            )
            small.plans |= {plane: run.plans[there]} if there in run.plans else {}
    last = [axis for axis in (layout.frame_axis, layout.channel_axis, *layout.plane_axes) if axis is not None]
    return _Part(small, [axis for axis in range(values.ndim) if axis not in last] + last)


def _local_noise(raw: Floats, restored: Floats, is_denoised: bool) -> Floats:
    """Return (channel, row, column): the size of what denoising took out, or else of the finest detail."""
    noise = raw - restored
    if not is_denoised:
        noise = np.pad([finest_detail(frame) for frame in raw], [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
    power = np.mean(np.square(np.nan_to_num(noise)), axis=0)
    return np.sqrt(scipy.ndimage.gaussian_filter(power, (0, _NOISE_WINDOW, _NOISE_WINDOW)))


def _kept(
    part: _Part, raw: Floats, restored: Floats, noise: Floats, kind: str, batch: Array
) -> Running[list[float] | None]:
    """Return the share of light that is kept at each height of a `batch`, for one `kind` of spot."""
    random, (frames, _, height, width), pitch = np.random.default_rng(0), raw.shape, _PITCH
    channels = slice(raw.shape[1] - part.pipeline.layout.alpha)
    down, across = np.mgrid[:pitch, :pitch] - (pitch - 1) / 2
    corners = [
        Tile((), y, y + pitch, x, x + pitch)
        for y in range(0, height - pitch + 1, pitch)
        for x in range(0, width - pitch + 1, pitch)
    ]
    cells = [
        cell.window
        for cell in corners
        if np.isfinite(raw[:, channels, *cell.window]).all() and noise[channels, *cell.window].any()
    ]
    if len(cells) < _FEWEST_SPOTS:
        return None
    planted, spots = raw.copy(), []
    heights = np.resize(np.linspace(batch[0], batch[-1], min(len(cells), len(batch))), len(cells))
    for window, peak in zip(cells, random.permutation(heights), strict=True):
        distance = np.hypot(down - random.uniform(-1, 1), across - random.uniform(-1, 1))
        # Flashes lie in the middle frames. Those of one frame are a knight's move apart, so none helps
        # another.
        row, column = (side.start // pitch for side in window)
        frame = frames // 4 + (2 * row + column) % (frames - frames // 4 * 2)
        band = random.integers(channels.stop) if kind == "band" else None
        bands = channels if band is None else slice(band, band + 1)
        place = slice(frame, frame + 1) if kind == "transient" else slice(None), bands, *window
        planted[place] += peak * noise[bands, *window] * np.exp(-np.square(distance / _WIDTH) / 2)
        spots.append((peak, place, distance <= _RADIUS))
    after = yield from part.restored(part.pipeline.on(part.image(planted)))
    sums = np.array(
        [
            [(new[at] - old[at])[..., near].sum() for new, old in ((after, restored), (planted, raw))]
            for _, at, near in spots
        ]
    )
    # Each height has few spots, so those of the next heights count too, by a local straight line.
    peaks, shares = np.array([peak for peak, *_ in spots]), sums[:, 0] / sums[:, 1]
    weights = np.sqrt(sums[:, 1] / peaks)
    lines = (
        np.polyfit(peaks - each, shares, 1, w=weights * np.exp(-np.square(peaks - each))) for each in batch
    )
    return [round(float(share), 3) for _, share in lines]


def probing(run: Run) -> Running[dict[str, list[float]] | None]:
    """`probe`, as work that can be watched and stopped. It gives None if no spots can be planted."""
    if run.layout.is_signal or min(run.layout.plane_shape) < _PITCH:
        return None
    part, layout = _part_of(run), run.layout
    raw, restored = part.planes(part.pipeline.image), (yield from part.restored(part.pipeline))
    declared = [step._declared for step in run.request._asked]
    is_denoised = any(each.removes_noise for each in declared) and not any(each.sharpens for each in declared)
    noise, found = _local_noise(raw, restored, is_denoised), {"snr": list(map(float, _HEIGHTS))}
    is_movie = layout.frames > 2 and layout.letter_at(layout.frame_place) in "TQ" and not run.setup.is_volume
    for kind in itertools.compress(_BATCHES, [True, is_movie, raw.shape[1] >= _FEWEST_BANDS]):
        for batch in _BATCHES[kind]:
            shares = yield from _kept(part, raw, restored, noise, kind, batch)
            if shares is None or not np.isfinite(shares).all():
                return None
            found.setdefault(kind, []).extend(shares)
    return found


def in_words(found: dict[str, list[float]]) -> str:
    """Return the sentence on what `probe` has `found`."""
    told = {
        kind: percent(max(round(shares[found["snr"].index(_TOLD)], 2), 0)) for kind, shares in found.items()
    }
    others = {"transient": "flashes of one frame", "band": "spots in one band"}
    more = "".join(f", and {words} {told[kind]}" for kind, words in others.items() if kind in told)
    return f"Faint test spots, {_TOLD} times as high as the noise, keep {told['spot']} of their light{more}."
