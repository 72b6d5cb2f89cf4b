"""The five jobs, as rows with a tick each. Together they hold the keywords of `restore`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes

from ..._core.settings import describe
from ..._recipe.recipe import Recipe
from ..layers import world
from ..layers.channels import source_of
from ..layers.origin import origin_of
from ..layers.sources import Source
from ..running.request import RunRequest
from . import controls
from .blur import PsfForm
from .fields import Field

#: The scan gaps of Landsat 7, the widest that users commonly meet, reach 14 pixels.
_USUAL_GAP = 16
_EVERY_PIXEL = " This changes every pixel."


class JobsForm:
    """Jobs that the panel's methods cannot do are left out. Changing a job's control ticks it."""

    def __init__(
        self, viewer: Any, accepts: tuple[str, ...], changed: Callable[[], None], strength: Any = None
    ) -> None:
        self._viewer, self._changed, self._accepts, self._loading = viewer, changed, accepts, False
        self.fields = {
            item.name: Field(item)
            for item in describe(Recipe)
            if item.name in ("noise", "mask_grow", "tile_size")
        }
        self.fields["noise"].control.label = "Kind"
        self._make_controls(viewer)
        self.psf = PsfForm(viewer, "The blur to undo.", self._on_change, deep="photons" in accepts)
        noise, grow, tile = (self.fields[name].control for name in ("noise", "mask_grow", "tile_size"))
        guide = [self.guide] * ("guide" in accepts)
        self._parts: dict[str, list[Any]] = {
            "hot": [noise, self.evidence, self.darks],
            "gaps": [self.holes, self.max_gap, self.mask, self.mask_values, self.mask_bits, grow, *guide],
            "stripes": [self.direction, self.angle],
            "sigma": [self.sigma, *[strength] * (strength is not None)],
            "psf": list(self.psf.controls),
        }
        words = {
            "hot": ("Hot pixels and impulses", "Repair single wrong pixels, and leave the rest."),
            "gaps": ("Fill gaps", "Fill nodata, or what a mask marks."),
            "stripes": ("Remove stripes", "Destripe." + _EVERY_PIXEL),
            "sigma": ("Denoise", "Remove photon and read noise." + _EVERY_PIXEL),
            "psf": ("Deconvolve", "Undo a known blur, and denoise." + _EVERY_PIXEL),
        }
        self.jobs = {
            name: controls.JobRow(
                *words[name], *([self.psf] if name == "psf" else parts), ticked=name == "hot"
            )
            for name, parts in self._parts.items()
        }
        self._offered = [name for name in self.jobs if name in ("hot", "gaps", *accepts)]
        self.basic = controls.Rows(*(self.jobs[name] for name in self._offered))
        self._parts["image"] = [self.as_float, self.nodata, self.black, self.white, tile]
        self.expert = controls.Rows(*self._parts["image"])
        self.layer_choices = [self.mask, self.darks, self.guide, self.psf.layer]
        for name, parts in self._parts.items():
            for control in parts:
                control.changed.connect(lambda *_, name=name, control=control: self._on_change(name, control))
        controls.on_change(self._on_change, *(row.tick for row in self.jobs.values()))
        self._reveal()

    def _make_controls(self, viewer: Any) -> None:
        choice, entry, layers = controls.choice, controls.entry, controls.layer_choice
        evidence = [("The image alone", None), ("Dark frames", "darks")]
        evidence += [("Repeats of one scene", "repeats")] * ("repeats" in self._accepts)
        self.evidence = choice(
            "Go by", "Dark frames show a camera's bad pixels. Repeats show zingers.", evidence
        )
        self.darks = layers(viewer, "Dark frames", "Dark or flat frames from the same camera.", Image)
        holes = [("Gaps and holes", "holes"), ("Narrow gaps", "gaps"), ("Leave it", None)]
        self.holes = choice(
            "Nodata", "Holes of any size can be filled. The collar round a scene stays.", holes
        )
        self.max_gap = entry("Gaps up to", "The widest gap to fill, in pixels.", str(_USUAL_GAP))
        self.mask = layers(
            viewer, "Mask", "Pixels to fill: painted, drawn, or a class raster.", (Labels, Shapes, Image)
        )
        self.mask_values = entry("Mask values", "Fill only these classes, such as 3 8 9.", "any but 0")
        self.mask_bits = entry("Mask bits", "Fill where any of these bits is set, such as 3 4.")
        self.guide = layers(
            viewer, "Guide", "Another date or sensor. All bands of its file lend their structure.", Image
        )
        ways = [
            ("Find out", "auto"),
            ("Along rows", "rows"),
            ("Along columns", "columns"),
            ("At an angle", "angle"),
        ]
        self.direction = choice("Direction", "Which way the stripes run.", ways)
        self.angle = entry("Angle", "Degrees anticlockwise from the rows.", "0")
        self.sigma = entry("Noise (sigma)", "Its standard deviation, in the image's units.", "auto")
        self.as_float = controls.check(
            "Result as float32", "Dim counts keep their sum only if they are not rounded."
        )
        self.nodata = entry("Nodata value", "The value that is not data. NaN never is.", "from the file")
        self.black = entry("Black", "The lowest value that the sensor gives.", "auto")
        self.white = entry("White", "The highest value that the sensor gives.", "auto")

    def _on_change(self, job: str | None = None, control: Any = None) -> None:
        if self._loading:
            return
        if job in self.jobs and control.value not in (None, "") and not self.jobs[job].tick.value:
            if control is self.mask:
                self.holes.value = None
            self.jobs[job].tick.value = True
        self._reveal()
        self._changed()

    def _reveal(self) -> None:
        mask, gaps = self.mask.value, self.jobs["gaps"].content
        self.jobs["hot"].content.show_row(self.darks, self.evidence.value == "darks")
        self.jobs["stripes"].content.show_row(self.angle, self.direction.value == "angle")
        gaps.show_row(self.max_gap, self.holes.value is not None)
        gaps.show_row(self.fields["mask_grow"].control, mask is not None)
        for control in self.mask_values, self.mask_bits:
            gaps.show_row(control, isinstance(mask, Labels | Image))

    def is_on(self, job: str) -> bool:
        return job in self._offered and bool(self.jobs[job].tick.value)

    def layer_of(self, control: Any) -> Any:
        """What a layer choice holds, if its job is ticked."""
        if control is self.darks:
            wanted = self.is_on("hot") and self.evidence.value == "darks"
            if wanted and control.value is None:
                raise ValueError("Choose the layer of the dark frames.")
            return control.value if wanted else None
        return control.value if self.is_on("gaps") and control in self._parts["gaps"] else None

    def _gap_keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = {}
        if self.is_on("gaps") and self.holes.value:
            width = controls.number(self.max_gap)
            keywords |= {
                "max_gap": _USUAL_GAP if width is None else width,
                "fill_holes": self.holes.value == "holes",
            }
        if (mask := self.layer_of(self.mask)) is not None:
            keywords["mask_grow"] = self.fields["mask_grow"].value
        if isinstance(mask, Labels | Image):
            keywords |= {
                name: controls.numbers(getattr(self, name)) or None for name in ("mask_values", "mask_bits")
            }
        return keywords

    def recipe(self, method: Any, source: Source | None) -> Recipe:
        """Without a `source` it is for files, which say their own axes and nodata."""
        sigma, nodata, angle, *ends = map(
            controls.number, (self.sigma, self.nodata, self.angle, self.black, self.white)
        )
        if ends.count(None) == 1:
            raise ValueError("Give both Black and White, or neither.")
        psf = self.psf.value_for(source) if self.is_on("psf") else None
        if self.is_on("psf") and psf is None:
            raise ValueError("Choose the blur to undo, or untick Deconvolve.")
        direction = angle or 0.0 if self.direction.value == "angle" else self.direction.value
        return Recipe(
            method=method,
            noise=self.fields["noise"].value if self.is_on("hot") else "none",
            repeats=self.is_on("hot") and self.evidence.value == "repeats",
            stripes=direction if self.is_on("stripes") else None,
            sigma=("auto" if sigma is None else sigma) if self.is_on("sigma") else None,
            psf=psf,
            dtype="float32" if self.as_float.value else None,
            nodata=source.nodata if source and nodata is None else nodata,
            value_range=None if None in ends else tuple(ends),  # type: ignore[arg-type]
            channel_axis=source.layout.channel_axis if source else None,
            plane_axes=source.layout.named_plane if source else None,
            alpha=bool(source and source.alpha),
            tile_size=self.fields["tile_size"].value,
            **self._gap_keywords(),
        )

    def _guide_for(self, source: Source, layer: Any) -> Any:
        among = (origin := origin_of(layer)) and origin.among
        others = (
            x for x in self.guide.choices[1:] if x is not layer and among and not x.metadata.get("recipe")
        )
        bands = [x for x in others if (other := origin_of(x)) and other.among and other.among[0] is among[0]]  # type: ignore[index]
        if layer in source.layers:
            raise ValueError("The guide is the image itself. Choose another date or sensor.")
        bands = [layer, *(band for band in bands if band not in source.layers)]
        return world.guide_on(source, source_of(bands), self._viewer)

    def order(self, source: Source, recipe: Recipe, live: bool = False) -> RunRequest:
        """Unless `live`, the mask is a copy, which later painting does not change."""
        mask, guide, dark = map(self.layer_of, (self.mask, self.guide, self.darks))
        if mask in source.layers or dark in source.layers:
            raise ValueError("The image cannot be its own mask or dark frames. Choose another layer.")
        marks = None if mask is None else world.mask_on(source, mask, self._viewer, copy=not live)
        return RunRequest(
            source, recipe, marks, guide and self._guide_for(source, guide), dark and Source(dark)
        )

    def _quietly(self, change: Callable[[], None]) -> None:
        self._loading = True
        try:
            change()
        finally:
            self._loading = False
        self._on_change()

    def load(self, recipe: Recipe) -> None:
        self._quietly(lambda: self._load(recipe))

    def _load(self, recipe: Recipe) -> None:
        for name, field in self.fields.items():
            field.value = getattr(recipe, name)
        slanted, fills = isinstance(recipe.stripes, float), bool(recipe.max_gap or recipe.fill_holes)
        texts = {
            self.sigma: None if recipe.sigma == "auto" else recipe.sigma,
            self.nodata: recipe.nodata,
            self.angle: recipe.stripes if slanted else None,
            self.max_gap: recipe.max_gap if fills else None,
            self.mask_values: recipe.mask_values,
            self.mask_bits: recipe.mask_bits,
        } | dict(zip((self.black, self.white), recipe.value_range or (None, None), strict=True))
        for control, value in texts.items():
            control.value = "" if value is None else " ".join(map(repr, np.ravel(value).tolist()))
        self.evidence.value = (
            "repeats" if recipe.repeats else None if self.evidence.value == "repeats" else self.evidence.value
        )
        self.holes.value = "holes" if recipe.fill_holes else "gaps" if fills else None
        self.direction.value = "angle" if slanted else recipe.stripes or "auto"
        self.as_float.value = recipe.dtype is not None
        self.psf.store(recipe.psf)
        self.jobs["hot"].tick.value = True
        self.jobs["gaps"].tick.value = fills or recipe.masked or recipe.guided or self.mask.value is not None
        for name in "stripes", "sigma", "psf":
            self.jobs[name].tick.value = recipe._asks_for(name)

    def copy_from(self, other: "JobsForm") -> None:
        """Take over all that both forms have."""
        self._quietly(lambda: self._copy(other))

    def _copy(self, other: "JobsForm") -> None:
        if other.psf.stored is not None:
            self.psf.store(other.psf.stored)
        for name in "image", *(job for job in self._offered if job in other._offered):
            for mine, theirs in zip(self._parts[name], other._parts[name], strict=False):
                if not hasattr(mine, "choices") or theirs.value in mine.choices:
                    mine.value = theirs.value
            if name in self.jobs:
                self.jobs[name].tick.value = other.jobs[name].tick.value
