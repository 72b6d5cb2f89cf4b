"""Every operation as a row with a tick. Together they hold the keywords of `restore`."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..._core.options import ImageOptions
from ..._core.settings import describe
from ..._engine.companions import Companions
from ..._operations.registry import DECLARATIONS
from ..._recipe.recipe import Recipe
from ..._solvers.base import Solver
from ..layers import world
from ..layers.channels import siblings_of, source_of
from ..layers.sources import Source
from ..running.request import RunRequest
from . import controls
from .fields import Field
from .illumination import IlluminationForm
from .job_forms import DeconvolveForm, DefectsForm, GapsForm, JobForm

#: The operations whose controls do not simply follow from their options.
OWN_FORMS: dict[str, type[JobForm]] = {
    "defects": DefectsForm,
    "illumination": IlluminationForm,
    "gaps": GapsForm,
    "deconvolve": DeconvolveForm,
}
_TYPES = [("Automatic", "auto"), ("As the input", None), ("float32", "float32"), ("float64", "float64")]
_TYPE_HELP = (
    "Automatic is float32 if every pixel changes, so that nothing is clipped or rounded. Colour pictures and "
    "the files of a folder keep their own type."
)


class JobsForm:
    """Jobs that the `solver` cannot do are left out. `beside_denoise` are controls for under that tick."""

    def __init__(
        self,
        viewer: Any,
        solver: Solver[Any],
        changed: Callable[[], None],
        beside_denoise: Sequence[Any] = (),
    ) -> None:
        self._viewer, self._changed, self._loading = viewer, changed, False
        self.jobs: dict[str, Any] = {
            name: OWN_FORMS.get(name, JobForm)(declared, viewer, solver, self._on_change)
            for name, declared in DECLARATIONS.items()
            if declared.title
        }
        self.jobs["defects"].tick.value = True
        self.jobs["denoise"].row.content.add(*beside_denoise)
        self.mask, self.psf = self.jobs["gaps"].mask, self.jobs["deconvolve"].psf
        self.layer_choices = [control for job in self.jobs.values() for control in job.layer_choices]
        self.basic = controls.Rows(*(job.row for job in self.jobs.values() if job.is_offered))

        self.dtype = controls.choice("Result's type", _TYPE_HELP, _TYPES)
        self.nodata = controls.entry(
            "Nodata value", "The value that is not data. NaN never is.", "from the file"
        )
        self.black = controls.entry("Black", "The lowest value that the sensor gives.", "auto")
        self.white = controls.entry("White", "The highest value that the sensor gives.", "auto")
        self.tile_size = Field(next(item for item in describe(ImageOptions) if item.name == "tile_size"))
        self._about_image = [self.dtype, self.nodata, self.black, self.white, self.tile_size.control]
        self.expert = controls.Rows(*self._about_image)

        for job in self.jobs.values():
            for control in job.controls:
                control.changed.connect(lambda *_, job=job, control=control: self._on_change(job, control))
            job.reveal()
        controls.on_change(self._on_change, *self._about_image, *(job.tick for job in self.jobs.values()))

    def _on_change(self, touched: JobForm | None = None, control: Any = None) -> None:
        if self._loading:
            return
        if touched:
            touched.touched(control)
        for job in self.jobs.values():
            job.reveal()
        self._changed()

    @property
    def switches(self) -> list[str]:
        """The keywords of the ticked jobs that change every pixel."""
        return [job.declared.switch for job in self.jobs.values() if job.is_on and job.declared.verb]

    def recipe(self, method: Any, source: Source | None) -> Recipe:
        """Without a `source` it is for files, which say their own axes and nodata."""
        nodata, *ends = map(controls.number, (self.nodata, self.black, self.white))
        if ends.count(None) == 1:
            raise ValueError("Give both Black and White, or neither.")
        keywords = {name: value for job in self.jobs.values() for name, value in job.keywords(source).items()}
        recipe = Recipe(
            method=method,
            dtype=None if self.dtype.value == "auto" else self.dtype.value,
            nodata=source.nodata if source and nodata is None else nodata,
            value_range=None if None in ends else tuple(ends),
            channel_axis=source.layout.channel_axis if source else None,
            plane_axes=source.layout.named_plane if source else None,
            axes=source.layout.axes if source else None,
            times=source.metadata.times if source else None,
            alpha=bool(source and source.alpha),
            tile_size=self.tile_size.value,
            **keywords,
        )
        rounds = source and source.pixels.dtype.kind != "f" and not source.layer.rgb
        if self.dtype.value == "auto" and rounds and recipe.changes_every_pixel:
            return recipe._with(dtype="float32")
        return recipe

    def _guide_for(self, source: Source, layer: Any) -> Any:
        if layer in source.layers:
            raise ValueError("The guide is the image itself. Choose another date or sensor.")
        siblings = siblings_of(layer, self.jobs["gaps"].guide.choices[1:])
        bands = [band for band in siblings if band not in source.layers]
        return world.guide_on(source, source_of(bands), self._viewer)

    def order(self, source: Source, recipe: Recipe, live: bool = False) -> RunRequest:
        """Unless `live`, the mask is a copy, which later painting does not change."""
        mask, guide, dark = (
            self.jobs["gaps"].mask_layer,
            self.jobs["gaps"].guide_layer,
            self.jobs["defects"].dark_layer,
        )
        if mask in source.layers or dark in source.layers:
            raise ValueError("The image cannot be its own mask or dark frames. Choose another layer.")
        marks = None if mask is None else world.mask_on(source, mask, self._viewer, copy=not live)
        calibration = self.jobs["illumination"].calibration(recipe, source)
        companions = Companions(marks, guide and self._guide_for(source, guide), calibration)
        return RunRequest(source, recipe, companions, dark and Source(dark))

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        self._loading = True
        try:
            yield
        finally:
            self._loading = False
        self._on_change()

    def load(self, recipe: Recipe) -> None:
        with self._quietly():
            for job in self.jobs.values():
                job.load(recipe)
            numbers = recipe.nodata, *(recipe.value_range or (None, None))
            for control, value in zip((self.nodata, self.black, self.white), numbers, strict=True):
                controls.set_numbers(control, value)
            self.tile_size.value = recipe.tile_size
            if recipe.dtype not in self.dtype.choices:
                self.dtype.set_choice(recipe.dtype, recipe.dtype)
            self.dtype.value = recipe.dtype if recipe.dtype or recipe.changes_every_pixel else "auto"

    def copy_from(self, other: "JobsForm") -> None:
        """Take over all that both forms have."""
        with self._quietly():
            controls.copy_values(other._about_image, self._about_image)
            for name, job in self.jobs.items():
                if job.is_offered and other.jobs[name].is_offered:
                    job.copy_from(other.jobs[name])
