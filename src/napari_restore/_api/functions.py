"""The public functions `restore` and `diagnose`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial, wraps
from typing import Any, Literal, ParamSpec

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._core.checks import as_array, if_bands_are_last
from .._core.declarations import FRAMES
from .._core.labelled import as_one_array, facts_of, is_dataset, is_labelled, keywords_of, like, subject_of
from .._core.matching import matched, ordered_like
from .._core.notes import warn
from .._core.optics import Optics
from .._core.settings import Settings, is_number
from .._core.types import Array, Noise
from .._engine.plan import warnings_in
from .._jobs.common.frames import Frames, FrameSets
from .._jobs.registry import DECLARATIONS, INPUTS, PRODUCTS
from .._recipe.migrations import with_dark_frames_noted
from .._recipe.recipe import Recipe
from .._recipe.sequence import KEYWORDS
from .._tiling import schedule, store
from .._tiling.graph import is_dask
from .diagnosis import diagnose_run
from .report import Diagnosis
from .run import Run

P = ParamSpec("P")


@dataclass(frozen=True, eq=False)
class Result:
    """What `restore` returns.

    Attributes
    ----------
    image
        The restored image, with the input's shape and units, and its dtype unless another was asked for.
    defects
        True where a pixel was judged corrupt, or was filled. It has the input's shape.
    flat, dark
        With `flat`, the flat field and the dark that were used. Pass both to correct other images alike.
    fading
        With `bleaching`, the fitted curves: the frames as ``x``, and the numbers for each as ``columns``.
    shifts
        With `register`, the shift in pixels that brings back the middle of each frame: (y, x), or (z, y, x)
        for volumes. Its sign is that of scikit-image's ``phase_cross_correlation``.
    drift
        The same as curves, with each frame's turn, correlation and standard error.
    cloud_mask
        With `clouds`, true where a date was found to be covered. It has no axis of bands.
    mixing
        With `unmix`, the matrix that was undone, with 1 on its diagonal.
    background
        With `background`, what was subtracted, in the image's shape. It is worked out when it is first read,
        and is a dask array unless the input was a NumPy one.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(300, (96, 96))
    >>> image[40, 50] = 4000
    >>> result = nr.restore(image)
    >>> bool((result.image == image)[~result.defects].all())
    True
    """

    image: Array
    defects: Array
    _recipe: Recipe | Callable[[], Recipe] = field(repr=False)
    _source: Any = field(default=None, repr=False)
    _product: Callable[[str], Any] | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> Any:
        if name not in PRODUCTS or PRODUCTS[name].kind == "difference":
            raise AttributeError(f"A Result has no attribute {name!r}.")
        return self._product and self._product(name)

    def to_xarray(self) -> Any:
        """The image with the coordinates and attributes of the `DataArray` or `Dataset` that it came from.

        Returns
        -------
        xarray.DataArray or xarray.Dataset

        Examples
        --------
        >>> import numpy as np
        >>> import xarray as xr
        >>> import napari_restore as nr
        >>> nr.restore(xr.DataArray(np.ones((32, 32)), dims=("y", "x"))).to_xarray().dims
        ('y', 'x')
        """
        if self._source is None:
            raise TypeError("The input was no xarray.DataArray, so there are no coordinates. Use `image`.")
        import dask.array as da

        is_usable = isinstance(self.image, np.ndarray) or is_dask(self.image)
        return like(self._source, self.image if is_usable else da.from_array(self.image, self.image.chunks))

    @cached_property
    def recipe(self) -> Recipe:
        """How it was done. For a lazy result, reading this diagnoses each plane."""
        return self._recipe if isinstance(self._recipe, Recipe) else self._recipe()


def _is_option(value: Any, kind: str) -> bool:
    """Whether a `value` is a word or a number. In the place of sets of frames, so is a table of numbers."""
    if kind == "sets" and not isinstance(value, str):
        return not (np.iterable(value) and any(len(getattr(each, "shape", ())) > 1 for each in value))
    return isinstance(value, str | bool) or is_number(value)


def _arrays_in(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The `keywords` that hold an input array, which a recipe only notes."""
    given = {name: keywords.get(name) for name in INPUTS}
    return {
        name: value
        for name, value in given.items()
        if value is not None and not (name in KEYWORDS and _is_option(value, INPUTS[name].kind))
    }


def _options_in(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The `keywords` that a recipe holds."""
    arrays = _arrays_in(keywords)
    return {name: FRAMES if name in arrays else value for name, value in keywords.items() if name in KEYWORDS}


def _overriding_recipes(function: Callable[P, Result]) -> Callable[P, Result]:
    """Let the keywords that a caller has written outrank a recipe's, even where they hold their defaults."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Result:
        recipe = arguments[1] if len(arguments) > 1 else keywords.get("method")
        if isinstance(recipe, Recipe):
            recipe = with_dark_frames_noted(recipe, _arrays_in(keywords))._overridden(_options_in(keywords))
            if len(arguments) > 1:
                arguments = arguments[0], recipe, *arguments[2:]
            else:
                keywords["method"] = recipe
        return function(*arguments, **keywords)

    return call


@_overriding_recipes
def restore(
    image: Array,
    method: str | Settings | Recipe = "auto",
    *,
    noise: Noise = "auto",
    sigma: float | Literal["auto"] | None = None,
    mask: Array | None = None,
    psf: ArrayLike | Optics | Literal["auto"] | None = None,
    nodata: float | None = None,
    max_gap: int = 0,
    fill_holes: bool | Literal["all"] = False,
    mask_values: Sequence[float] | None = None,
    mask_bits: Sequence[int] | None = None,
    mask_grow: int = 0,
    guide: Array | None = None,
    clouds: bool = False,
    repeats: bool = False,
    stripes: Literal["auto", "rows", "columns", "level"] | float | None = None,
    flat: Array | Literal["auto"] | None = None,
    dark: Array | float | None = None,
    bleaching: bool = False,
    speckle: Literal["intensity", "amplitude", "dB"] | None = None,
    register: Literal["auto", "translation", "rigid", "flow"] | None = None,
    register_channel: int | None = None,
    align_channels: Array | Literal["auto"] | None = None,
    unmix: ArrayLike | Sequence[Array] | None = None,
    background: float | Literal["auto"] | None = None,
    objects: Literal["auto", "bright", "dark", "both"] | None = None,
    camera_gain: float | None = None,
    camera_offset: float | None = None,
    device: str | None = None,
    order: Sequence[str] | None = None,
    dtype: DTypeLike | None = None,
    value_range: tuple[float, float] | None = None,
    channel_axis: int | None = None,
    tile_size: int | None = None,
    out: Array | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Repair hot pixels, impulses and gaps, and if asked correct shading, stripes, noise, blur and drift.

    This does several jobs in one pass, and gives their record. For one job, see `denoise` and its like.
    If only defects and gaps are repaired, every pixel outside ``defects`` keeps its bits. The input is never
    written to.

    Parameters
    ----------
    image : array
        NumPy, dask or zarr, of integers or floats. The last two axes that are not channels are the plane,
        and those before are a stack. A 1-D array is a signal, which ``"auto"`` hands to ``"idt"``.
        A `DataArray`'s ``dims`` name its axes, and its ``_FillValue`` is its nodata. Its coordinates place a
        mask or a guide that has some too. A `Dataset`'s variables are bands.
        Given an earlier `Result`, the new recipe keeps that one's history.
    method : str, settings or Recipe
        One of ``auto l0tv idt ogs jsm tv tgv amf acwmf``, or its settings, such as ``L0TV(weight=4)``.
        A `Recipe` brings the keywords below with it, all but the arrays and `progress`. Any that you
        give beside it outranks its own, and the estimates are then made afresh.
    noise : {"auto", "salt_pepper", "random_valued", "mixed", "hot_pixels", "cosmic_rays", "none"}
        The kind of impulses. One that is named is believed. Cosmic rays are looked for only if named.
    sigma : float or "auto", optional
        Denoise. ``"auto"`` goes by a model of the sensor, and a number is the standard deviation of Gaussian
        noise in the image's units. By default the noise is left alone.
    mask : array, optional
        True or nonzero where a pixel is to be filled. It has the image's shape, with or without the
        channels, or that of one plane.
    psf : Optics or array, optional
        A blur to undo: a microscope's optics, a plane (y, x), a z-stack (z, y, x) of any depth, or one for
        each channel (channel, z, y, x). Its centre is at half its shape, rounded down. ``"auto"`` takes the
        optics from a file's or a layer's metadata, which an array does not have.
    nodata : float, optional
        This value, NaN, infinities and a masked array's mask are never data. They stay as they are.
    max_gap : int
        Fill nodata in gaps up to this many pixels wide.
    fill_holes : bool or "all"
        Fill nodata of any size, but not the collar: that which is joined to the plane's edge. ``"all"``
        fills whatever another date, plane or band has data for, whole dates too, by a `DataArray`'s times.
    mask_values, mask_bits : sequence of numbers, optional
        Fill only where `mask` holds one of these values, or has one of these bits set, counted from 0.
    mask_grow : int
        Also fill this many pixels round the mask.
    guide : array, optional
        Another date or sensor on the same grid, with any bands and units. It lends its structure to the fill.
    clouds : bool
        Find clouds, haze and shadows by the other dates, and fill them from those, beside any `mask`.
    repeats : bool
        The last stack axis holds exposures of one still scene. What stands out in only one is a defect.
    stripes : {"auto", "rows", "columns", "level"} or float, optional
        Remove stripes that run this way. An angle is in degrees anticlockwise from the rows, as the image is
        shown. ``"auto"`` finds the direction, and leaves an image without stripes as it is.
        ``"level"`` takes an offset and a tilt of any size out of each row, as AFM software does.
    flat : array or "auto", optional
        Correct uneven illumination, to ``(image - dark) / flat + mean(dark)``. Give one flat frame or a
        stack, for all channels or for each. ``"auto"`` estimates it from all planes of each channel.
    dark : array or float, optional
        Dark frames, or the camera's offset, which ``flat="auto"`` otherwise estimates. The pixels that flat
        or dark frames show to be bad are repaired. Without `flat`, that is all that dark frames do.
    bleaching : bool
        Undo fading and flicker, back to the first frame's level. Unless axes are named, time is the first.
    speckle : {"intensity", "amplitude", "dB"}, optional
        Despeckle radar that is stored on this scale. A stack is taken for dates of one scene. Hot pixels are
        then looked for only if `noise` names them. Complex values are taken as their intensity.
    register : {"auto", "translation", "rigid", "flow"}, optional
        Bring each frame onto the first. ``"auto"`` takes the simplest motion that the data bear out. What a
        frame no longer covers becomes nodata. The motion is measured at once, even for a lazy result.
    register_channel : int, optional
        The channel in which motion is measured, counted from 0. By default, all. All channels move alike.
    align_channels : array or "auto", optional
        Bring each channel onto the first, by an image of beads in all colours. ``"auto"`` goes by the
        structure that the channels share, which can create colocalisation.
    unmix : matrix or sequence of arrays, optional
        Remove bleed-through. Column k of a matrix is dye k's signal in each channel. Or else give a control
        for each dye, in all channels.
    background : float or "auto", optional
        Subtract the background. It is the radius of the largest object, in pixels. Ask for a `dtype` that
        can hold negative values.
    objects : {"auto", "bright", "dark", "both"}, optional
        How the objects differ from that background.
    camera_gain, camera_offset : float, optional
        The camera's counts for each photon, and its count in the dark, for denoising, deconvolution and
        unmixing.
    device : str, optional
        One of PyTorch's, such as "cuda" or "mps", for the network and the deconvolution. By default, the CPU.
    order : sequence of str, optional
        Names of jobs, as their functions have them. They take each other's places in the usual order, which
        is ``repair flat_field destripe find_clouds fill_gaps despeckle denoise deconvolve align_channels
        unmix correct_bleaching subtract_background register``.
    dtype : dtype, optional
        The result's. Dim counts keep their sum when denoised only as ``"float32"``.
    value_range : (float, float), optional
        The sensor's black and white. By default they are found from the data.
    channel_axis : int, optional
        The axis of the channels, as in scikit-image.
    tile_size : int, optional
        A tile's edge without its halo.
    out : array, optional
        Takes the image tile by tile. Without it, a dask input gives lazy dask results.
    progress : callable, optional
        Called on the caller's thread with the fraction done. It cancels by returning False.

    Returns
    -------
    Result
        With ``image``, ``defects`` and ``recipe``.

    Raises
    ------
    ValueError, TypeError
        For bad input, before any long work.
    Cancelled
        If `progress` returns False.

    See Also
    --------
    diagnose : Says beforehand what this function will do.
    assess : Checks the result without a reference.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(300, (96, 96))
    >>> image[40, 50] = 4000
    >>> result = nr.restore(image)
    >>> np.argwhere(result.defects).tolist()
    [[40, 50]]
    >>> denoised = nr.restore(image, sigma="auto", dtype="float32").image
    >>> bool(denoised.std() < 0.2 * result.image.std())
    True
    """
    options, arrays = _options_in(locals()), _arrays_in(locals())
    recipe = method if isinstance(method, Recipe) else Recipe(method=method, **options)
    if isinstance(image, Result):
        recipe = recipe._with(earlier=image.recipe)
        image = image.image if image._source is None else image.to_xarray()
    source = image if is_labelled(image) or is_dataset(image) else None
    run = run_of(image, recipe, arrays)
    # Only a result that has products holds on to the run, and with it to the input.
    product = (
        cache(partial(_product, run)) if any(step._declared.products for step in recipe._asked) else None
    )
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, not {progress!r}.")
    if out is not None:
        _check_out(out, run)
        defects = store.scratch(run.layout.shape, bool, run.chunks)
    elif is_dask(run.image):
        if progress:
            raise ValueError(
                "A lazy result has no progress to report. Pass `out` too, or leave progress out."
            )
        restored, defects = run.lazy()
        return Result(restored, defects, run.recipe, source, product)
    else:
        out, defects = store.allocate_like(run.image, run.dtype), np.zeros(run.layout.shape, bool)
    schedule.finish(run.write(out, defects), progress)
    for note in run.shortfalls():
        warn(note)
    return Result(out, defects, run.recipe(), source, product)


def run_job(name: str, image: Array, **keywords: Any) -> Array:
    """The image that `restore` gives with one job on, for that job's plain function.

    It is float32 if the job changes every pixel of whole numbers, and labelled if the input was.
    """
    values = as_array(image.image if isinstance(image, Result) else as_one_array(image))
    is_rounded = DECLARATIONS[name].changes_every_pixel and values.dtype.kind in "iu"
    result = restore(image, dtype="float32" if is_rounded else None, **keywords)
    return result.image if result._source is None else result.to_xarray()


def product_of(name: str, image: Array, **keywords: Any) -> Array:
    """Return the mask that a job finds, for that job's plain function. Nothing is restored."""
    image = as_one_array(image)
    run = run_of(image, Recipe(**keywords), {})
    mask = _product(run, name)
    if isinstance(mask, np.ndarray) and (shown := run.showing(PRODUCTS[name])):
        schedule.finish(shown.estimate(planes := run.layout.first_planes()))
        for note in warnings_in([plan for plane in planes for plan in shown.plans[plane]]):
            warn(note)
    if not is_labelled(image):
        return mask
    axis = run.layout.channel_axis
    plain = image if axis is None else image.isel({image.dims[axis]: 0}, drop=True)
    return plain.copy(deep=False, data=mask).drop_attrs(deep=False).rename(name)


def _product(run: Run, name: str) -> Any:
    product = PRODUCTS[name]
    if product.kind in ("image", "mask"):
        if (shown := run.showing(product)) is None:
            return None
        lazy, marks = shown.lazy(warns=False)
        if product.kind == "mask":
            lazy = marks if run.layout.channel_axis is None else marks.any(axis=run.layout.channel_axis)
        return lazy.compute() if isinstance(run.image, np.ndarray) else lazy
    if product.kind != "planes":
        run.recipe()  # A lazy result has yet to estimate its planes.
    return schedule.finish(run.products(product.kind)).get(product)


def run_of(image: Array, recipe: Recipe, arrays: Mapping[str, Any]) -> Run:
    """Return the run for an array, or for a `DataArray` with what that says of itself."""
    image = as_one_array(image)
    if is_labelled(image) and recipe.resolved is None:
        recipe = recipe._with(**keywords_of(image, recipe.nodata, recipe.channel_axis), **facts_of(image))
    given = {name: matched(each, image, name, INPUTS[name].kind) for name, each in arrays.items()}
    given |= {name: Frames(each, name) for name, each in given.items() if INPUTS[name].kind == FRAMES}
    for name in (name for name in arrays if INPUTS[name].kind == "sets"):
        given[name] = FrameSets(Frames(ordered_like(each, image), name) for each in arrays[name])
    run = Run(image, recipe, given)
    if recipe.channel_axis is None and recipe.resolved is None and not is_labelled(image):
        for caution in if_bands_are_last(run.layout.shape):
            warn(caution)
    return run


def _check_out(out: Array, run: Run) -> None:
    if is_dask(out) or not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise TypeError(
            f"out must be a NumPy or zarr array that can be written to, not {type(out).__name__}."
        )
    if tuple(out.shape) != run.layout.shape or not np.can_cast(run.dtype, out.dtype, "equiv"):
        raise ValueError(
            f"out is {out.dtype} of shape {out.shape}. Make it {run.dtype} of shape {run.layout.shape}."
        )
    if getattr(out, "read_only", False) or (isinstance(out, np.ndarray) and not out.flags.writeable):
        raise ValueError("out is read-only. Open it for writing.")
    sources = [
        getattr(part, "pixels", part)
        for each in run.arrays.values()
        for part in getattr(each, "sets", [each])
    ]
    if any(store.overlaps(out, source) for source in (run.image, *map(as_array, sources))):
        raise ValueError("out is the input itself, which is never written to. Pass a new array.")


def diagnose(image: Array, *, nodata: float | None = None, channel_axis: int | None = None) -> Diagnosis:
    """Say what is wrong with an image, and what `restore` will do to it. It reads a bounded part.

    Parameters
    ----------
    image, nodata, channel_axis
        As for `restore`.

    Returns
    -------
    Diagnosis
        For each channel: the kind of sensor and its noise, the kind and share of the defects that `restore`
        will repair, and the share of missing pixels. Printing it gives three lines of text.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(300, (96, 96))
    >>> image[40, 50] = 4000
    >>> found = nr.diagnose(image)
    >>> found.noise, round(found.density * image.size)
    ('hot_pixels', 1)
    """
    run = run_of(image, Recipe(nodata=nodata, channel_axis=channel_axis), {})
    return schedule.finish(diagnose_run(run, subject_of(image)))
