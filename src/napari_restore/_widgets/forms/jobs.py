"""Every job as a row with a tick. Together they hold the keywords of `restore`."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ..._core.declarations import FRAMES
from ..._core.notes import warn
from ..._io import voxels
from ..._jobs.common.frames import Frames, FrameSets
from ..._jobs.registry import DECLARATIONS, INPUTS
from ..._recipe.recipe import Recipe
from ..._recipe.sequence import KEYWORDS
from ..._solvers.base import Solver
from ..layers import world
from ..layers.channels import siblings_of, source_of
from ..layers.sources import Source
from ..running.request import RunRequest
from . import controls
from .fields import Field
from .job_forms import JobForm
from .job_list import JobList

_TYPES = [("Automatic", "auto"), ("As the input", None), ("float32", "float32"), ("float64", "float64")]
_TYPE_HELP = (
    "Automatic is float32 if every pixel changes, so that nothing is clipped or rounded. Colour pictures and "
    "the files of a folder keep their own type."
)


class JobsForm:
    """The rows of the jobs that the `solver` can do. Jobs may show the controls `of_method` as their own."""

    def __init__(
        self,
        viewer: Any,
        solver: Solver[Any],
        changed: Callable[[], None],
        of_method: Mapping[str, Any] | None = None,
    ) -> None:
        self._viewer, self._changed, self._loading = viewer, changed, False
        self.jobs = {
            name: JobForm(declared, viewer, solver, self._on_change, of_method or {})
            for name, declared in DECLARATIONS.items()
            if declared.title
        }
        self.psf = next(job.psf for job in self.jobs.values() if job.psf)
        #: By an input's name, its last frames and what they were made of. Each preview needs them again.
        self._frames: dict[str, tuple[Any, Frames]] = {}
        self.layer_choices = [control for job in self.jobs.values() for control in job.layer_choices]
        self.basic = JobList([job for job in self.jobs.values() if job.is_offered])

        self.dtype = controls.choice("Result's type", _TYPE_HELP, _TYPES)
        self.nodata = controls.entry(
            "Nodata value", "The value that is not data. NaN never is.", "from the file"
        )
        self.black = controls.entry("Black", "The lowest value that the sensor gives.", "auto")
        self.white = controls.entry("White", "The highest value that the sensor gives.", "auto")
        self.tile_size = Field(KEYWORDS["tile_size"])
        self.order = controls.entry(KEYWORDS["order"].label, KEYWORDS["order"].help, "the usual one")
        self.device = controls.entry(KEYWORDS["device"].label, KEYWORDS["device"].help, "cpu")
        self._about_image = [
            self.dtype,
            self.nodata,
            self.black,
            self.white,
            self.tile_size.control,
            self.order,
            self.device,
        ]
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
        self.basic.reveal()
        self._changed()

    @property
    def layers(self) -> dict[str, Any]:
        """The layer of each input that is in use, by name. Of two jobs that take one, the later has it."""
        found: dict[str, tuple[JobForm, Any]] = {}
        for job in self.jobs.values():
            for name in found.keys() & {each.name for each in job.declared.inputs if job.is_on}:
                if (layer := found.pop(name)[1]) is not job.layers.get(name):
                    warn(f"{layer.name} is not used, since {job.declared.title} takes the {name} frames.")
            found |= {name: (job, layer) for name, layer in job.layers.items()}
        return {name: layer for name, (_, layer) in found.items()}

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
            start=source.metadata.start if source else None,
            packing=source.metadata.packing if source else None,
            z_step=voxels.z_step(source.metadata) if source else None,
            alpha=bool(source and source.alpha),
            tile_size=self.tile_size.value,
            order=self.order.value,
            device=self.device.value.strip() or None,
            **keywords,
        )
        rounds = source and source.pixels.dtype.kind != "f" and not source.layer.rgb
        if self.dtype.value == "auto" and rounds and recipe.changes_every_pixel:
            return recipe._with(dtype="float32")
        return recipe

    def _others(self, layer: Any) -> list[Any]:
        """A `layer`, and the other channels of its file."""
        return siblings_of(layer, self.psf.layer.choices[1:])

    def sets(self, name: str, layers: Sequence[Any], image: Source | None) -> FrameSets:
        return FrameSets(self.frames(f"{name} {k}", each, image) for k, each in enumerate(layers, 1))

    def frames(self, name: str, layer: Any, image: Source | None) -> Frames:
        """A layer stands for all channels of its file, unless the `image` has only one."""
        source = source_of([layer] if image and image.layout.channel_axis is None else self._others(layer))
        if self._frames.get(name, (None,))[0] != (stamp := source.stamp):
            self._frames[name] = stamp, Frames(source.pixels, name, source.layout)
        return self._frames[name][1]

    def _array_for(self, source: Source, name: str, layer: Any, live: bool) -> Any:
        if INPUTS[name].kind == "sets":
            return self.sets(name, layer, source)
        if layer in source.layers:
            raise ValueError(
                f"The image cannot be its own {INPUTS[name].label.lower()}. Choose another layer."
            )
        if INPUTS[name].kind == FRAMES:
            return self.frames(name, layer, source)
        if INPUTS[name].kind == "mask":
            return world.mask_on(source, layer, self._viewer, copy=not live)
        bands = [band for band in self._others(layer) if band not in source.layers]
        return world.guide_on(source, source_of(bands), self._viewer)

    def request(self, source: Source, recipe: Recipe, live: bool = False) -> RunRequest:
        """Unless `live`, a mask is a copy, which later painting does not change."""
        given = {name: self._array_for(source, name, layer, live) for name, layer in self.layers.items()}
        return RunRequest(source, recipe._with(earlier=source.history), given)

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
            self.tile_size.value, self.order.value = recipe.tile_size, " ".join(recipe.order or ())
            self.device.value = recipe.device or ""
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
