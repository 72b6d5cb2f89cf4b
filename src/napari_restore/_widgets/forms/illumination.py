"""The controls of flat-field correction."""

from typing import Any

from napari.layers import Image

from ..._api.flats import calibration_for
from ..._operations.illumination.frames import Calibration, Frames
from ..._operations.illumination.options import FRAMES
from ..._recipe.recipe import Recipe
from ..layers.channels import siblings_of, source_of
from ..layers.sources import Source
from . import controls
from .job_forms import JobForm


class IlluminationForm(JobForm):
    #: The last calibration, and what it was made of. Each preview needs it again.
    _kept: tuple[Any, Calibration | None] = None, None

    def _make_controls(self) -> list[Any]:
        self.origin = controls.choice(
            "Flat field",
            "It can be estimated from the tiles of a slide, the fields of a plate or the files of a folder.",
            [("Estimate from the images", "auto"), ("From flat frames", FRAMES)],
        )
        self.flat = controls.layer_choice(self.viewer, "Flat frames", "Exposures of an even specimen.", Image)
        self.dark = controls.layer_choice(self.viewer, "Dark frames", "Exposures without light.", Image)
        self.offset = controls.entry("Camera offset", "The count without light, in place of dark frames.")
        self.layer_choices = [self.flat, self.dark]
        return [self.origin, self.flat, self.dark, self.offset]

    def reveal(self) -> None:
        self.row.content.show_row(self.flat, self.origin.value == FRAMES)
        self.row.content.show_row(self.offset, self.dark.value is None)
        self.offset.native.setPlaceholderText("auto" if self.origin.value == "auto" else "0")

    def keywords(self, source: Source | None) -> dict[str, Any]:
        if not self.is_on:
            return {}
        if self.origin.value == FRAMES and self.flat.value is None:
            raise ValueError("Choose the layer of the flat frames.")
        dark = controls.number(self.offset) if self.dark.value is None else FRAMES
        return {"flat": self.origin.value, "dark": dark}

    def _source_of(self, layer: Any, image: Source | None) -> Source:
        """A layer stands for all channels of its file, unless the image has only one."""
        if image and layer in image.layers:
            raise ValueError("The image cannot be its own flat or dark frames. Choose another layer.")
        is_single = image is not None and image.layout.channel_axis is None
        return source_of([layer] if is_single else siblings_of(layer, self.flat.choices[1:]))

    def calibration(self, recipe: Recipe, image: Source | None) -> Calibration | None:
        """Without an `image` it is for files."""
        chosen = {
            name: getattr(self, name).value for name in ("flat", "dark") if getattr(recipe, name) == FRAMES
        }
        sources = {name: self._source_of(layer, image) for name, layer in chosen.items()}
        stamps = {name: source.stamp for name, source in sources.items()}
        if (key := (stamps, recipe.dark, recipe.camera_offset, image and image.layout)) != self._kept[0]:
            frames = {name: Frames(source.pixels, name, source.layout) for name, source in sources.items()}
            self._kept = key, calibration_for(recipe, frames.get("flat"), frames.get("dark"))
        return self._kept[1]

    def load(self, recipe: Recipe) -> None:
        self.origin.value = recipe.flat or "auto"
        controls.set_numbers(self.offset, None if recipe.dark == FRAMES else recipe.dark)
        if recipe.dark != FRAMES:
            self.dark.value = None
        super().load(recipe)
