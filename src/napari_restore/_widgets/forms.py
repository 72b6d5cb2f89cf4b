"""Controls built from a settings class, and those that say what is wrong with an image."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes

from .. import psf
from .._core.checks import LARGEST_PSF
from .._core.settings import Setting, Settings, describe
from .._core.types import Array
from .._pipeline.recipe import Recipe
from . import controls
from .sources import Source, full_resolution

_WORDS = {
    "auto": "Find out",
    "salt_pepper": "Salt and pepper",
    "random_valued": "Random values",
    "mixed": "Both, mixed",
    "hot_pixels": "Hot or dead pixels",
    "cosmic_rays": "Cosmic rays",
    "both": "Bright and dark",
    "bright": "Bright only",
    "dark": "Dark only",
}
_BLURS = {
    "gaussian": "Gaussian (sigma)",
    "disk": "Disk (radius)",
    "uniform": "Square (width)",
    "motion": "Motion (length)",
}


class Field:
    """The control for one setting."""

    def __init__(self, item: Setting) -> None:
        self.item = item
        if item.choices:
            options = [(_WORDS.get(name, name.capitalize()), name) for name in item.choices]
            self.control = controls.choice(item.label, item.help, options)
        elif item.kind is bool:
            self.control = controls.check(item.label, item.help)
        else:
            self.control = controls.entry(item.label, f"{item.help} It is {item.allowed}.")
        self.value = item.default
        self.hint(None)

    @property
    def value(self) -> Any:
        if self.item.kind in (str, bool):
            return self.control.value
        typed = controls.number(self.control)
        try:
            return self.item.check(self.item.default if typed is None else typed)
        except (ValueError, TypeError):
            raise ValueError(f"{self.item.label} must be {self.item.allowed}.") from None

    @value.setter
    def value(self, value: Any) -> None:
        plain = self.item.kind in (str, bool)
        self.control.value = value if plain else "" if value is None else repr(value).removesuffix(".0")

    def hint(self, chosen: Any) -> None:
        """Show what an empty box stands for."""
        if self.item.kind in (int, float):
            automatic = "auto" if chosen is None else f"auto ({chosen:.3g})"
            text = automatic if self.item.optional else f"{self.item.default:g}"
            self.control.native.setPlaceholderText(text)


class SettingsForm:
    """The controls for a settings class: a `basic` part, and an `expert` one to fold away."""

    def __init__(self, owner: type[Settings], changed: Callable[[], None]) -> None:
        self._owner = owner
        self.fields = {item.name: Field(item) for item in describe(owner)}
        self.basic, self.expert = controls.Rows(), controls.Rows()
        for field in self.fields.values():
            (self.basic if field.item.basic else self.expert).add(field.control)
            controls.on_change(changed, field.control)

    @property
    def value(self) -> Any:
        return self._owner(**{name: field.value for name, field in self.fields.items()})

    @value.setter
    def value(self, settings: Settings) -> None:
        for name, field in self.fields.items():
            field.value = getattr(settings, name)

    def hint(self, resolved: Settings) -> None:
        for name, field in self.fields.items():
            field.hint(getattr(resolved, name))


class PsfForm(controls.Rows):
    """A blur from a preset, a layer or a loaded recipe."""

    def __init__(self, viewer: Any, help: str, changed: Callable[[], None]) -> None:
        presets = [(words, name) for name, words in _BLURS.items()]
        self.kind = controls.choice("Blur", help, [("None", None), *presets, ("From a layer", "layer")])
        self.extent = controls.entry("Blur size", "In pixels: the measure named above.", "2")
        self.angle = controls.entry("Blur angle", "Degrees anticlockwise from the horizontal.", "0")
        self.layer = controls.layer_choice(viewer, "PSF layer", "A small image of one blurred point.", Image)
        super().__init__(self.kind, self.extent, self.angle, self.layer)
        self._stored: Any = None
        self.kind.changed.connect(self._reveal)
        controls.on_change(changed, self.kind, self.extent, self.angle, self.layer)
        self._reveal()

    def _reveal(self) -> None:
        kind = self.kind.value
        self.show_row(self.extent, kind in _BLURS)
        self.show_row(self.angle, kind == "motion")
        self.show_row(self.layer, kind == "layer")

    @property
    def value(self) -> Any:
        kind = self.kind.value
        if kind in _BLURS:
            extent = controls.number(self.extent)
            angle = [controls.number(self.angle) or 0] if kind == "motion" else []
            return getattr(psf, kind)(2 if extent is None else extent, *angle)
        if kind != "layer":
            return kind and self._stored
        pixels = self.layer.value and full_resolution(self.layer.value)
        if pixels is None or pixels.ndim != 2 or max(pixels.shape) > LARGEST_PSF:
            raise ValueError(f"Choose a PSF layer: one gray plane, at most {LARGEST_PSF} pixels a side.")
        return np.asarray(pixels)

    @value.setter
    def value(self, kernel: Any) -> None:
        self._stored = kernel
        if kernel is not None:
            self.kind.set_choice("From the recipe", "stored")
        self.kind.value = None if kernel is None else "stored"


class DamageForm:
    """The keywords of `restore`. Those that the panel's methods cannot use are left out."""

    def __init__(self, viewer: Any, accepts: tuple[str, ...], changed: Callable[[], None]) -> None:
        shown = "noise", "max_gap", "tile_size"
        self.fields = {item.name: Field(item) for item in describe(Recipe) if item.name in shown}
        self.mask = controls.layer_choice(
            viewer, "Fill under", "Pixels to fill, painted or drawn.", (Labels, Shapes)
        )
        self.denoise = controls.check("Remove grain too", "Remove Gaussian noise. This changes every pixel.")
        self.sigma = controls.entry("Grain (sigma)", "Its standard deviation, in the image's units.", "auto")
        self.psf = PsfForm(viewer, "A known blur to undo. This changes every pixel.", changed)
        self.nodata = controls.entry(
            "Nodata value", "The value that is not data. NaN never is.", "from the file"
        )
        self.black = controls.entry("Black", "The lowest value that the sensor gives.", "auto")
        self.white = controls.entry("White", "The highest value that the sensor gives.", "auto")
        noise, gap, tile = (self.fields[name].control for name in shown)
        self.basic = controls.Rows(noise, self.mask)
        self.expert = controls.Rows(gap, self.nodata)
        if "sigma" in accepts:
            self.expert.add(self.denoise, self.sigma)
            self.denoise.changed.connect(lambda on: self.expert.show_row(self.sigma, on))
            self.expert.show_row(self.sigma, False)
        if "psf" in accepts:
            self.expert.add(self.psf)
        self.expert.add(self.black, self.white, tile)
        self.layer_choices = [self.mask, self.psf.layer]
        self._numbers = self.sigma, self.nodata, self.black, self.white
        controls.on_change(changed, noise, gap, tile, self.mask, self.denoise, *self._numbers)

    def recipe(self, method: Any, source: Source) -> Recipe:
        sigma, nodata, *ends = map(controls.number, self._numbers)
        if ends.count(None) == 1:
            raise ValueError("Give both Black and White, or neither.")
        return Recipe(
            method=method,
            sigma=("auto" if sigma is None else sigma) if self.denoise.value else None,
            psf=self.psf.value,
            nodata=source.nodata if nodata is None else nodata,
            value_range=None if None in ends else tuple(ends),  # type: ignore[arg-type]
            channel_axis=source.layout.channel_axis,
            alpha=source.alpha,
            **{name: field.value for name, field in self.fields.items()},
        )

    def mask_for(self, source: Source, live: bool = False) -> Array | None:
        """Unless `live`, it is a copy, which later painting does not change."""
        mask = None if self.mask.value is None else source.mask_from(self.mask.value)
        return mask != 0 if isinstance(mask, np.ndarray) and not live else mask

    def load(self, recipe: Recipe) -> None:
        for name, field in self.fields.items():
            field.value = getattr(recipe, name)
        sigma, ends = None if recipe.sigma == "auto" else recipe.sigma, recipe.value_range or (None, None)
        for control, value in zip(self._numbers, (sigma, recipe.nodata, *ends), strict=True):
            control.value = "" if value is None else repr(value)
        self.denoise.value, self.psf.value = recipe.sigma is not None, recipe.psf
