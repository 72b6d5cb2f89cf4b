"""The controls that give a PSF: the optics, a simple shape, beads, or a layer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image

from ... import psf
from ..._core import diffraction
from ..._core.checks import LARGEST_DEEP_PSF
from ..._core.optics import KINDS, Optics
from ..._io import microscope, voxels
from ..._io.picture import Picture
from ..._tiling.schedule import Running
from ..layers import results
from ..layers.channels import siblings_of, source_of
from ..layers.sources import Source
from ..running.runner import Runner
from . import controls
from .optics import OpticsFields

_SHAPES = {
    "gaussian": "Gaussian (sigma)",
    "disk": "Disk (radius)",
    "uniform": "Square (width)",
    "motion": "Motion (length)",
}
_OPTICS = {"auto": "The file's optics"} | {
    kind: f"{words.capitalize()} optics" for kind, words in KINDS.items()
}
_LAYERS = {"beads": "From a layer of beads", "layer": "From a layer"}
PENDING = "Working out the PSF…"


def _picture(source: Source) -> Picture:
    return Picture(source.pixels, source.metadata)


class PsfForm(controls.Rows):
    """Unless it is `deep`, it gives one plane of numbers. Whatever takes time is worked out in a thread."""

    def __init__(self, viewer: Any, help: str, changed: Callable[[], None], deep: bool = False) -> None:
        kinds = [(words, name) for name, words in (_OPTICS | _SHAPES | _LAYERS).items()]
        self.kind = controls.choice("Blur", help, [("None", None), *kinds])
        self.kind.value = "auto" if deep else None
        self.extent = controls.entry("Blur size", "In pixels: the measure named above.", "2")
        self.angle = controls.entry("Blur angle", "Degrees anticlockwise from the horizontal.", "0")
        self.layer = controls.layer_choice(viewer, "PSF layer", "Small beads, or one blurred point.", Image)
        self.diameter = controls.entry("Beads (µm)", "Their diameter, which is then allowed for.", "a point")
        self.optics = OpticsFields()
        self.controls = self.kind, self.extent, self.angle, self.layer, self.diameter, *self.optics.controls
        self.show_button = controls.Button("Show the PSF", "Add it as a layer.", self._show)
        super().__init__(*self.controls, self.show_button)
        self.stored: Any = None
        self.runner, self._viewer, self._changed, self._deep = Runner(), viewer, changed, deep
        self._asked: Any = None
        self._answer: Any = None
        #: The PSF that was last given, for the image that it was given for.
        self._latest: Any = None
        self.kind.changed.connect(self._reveal)
        controls.on_change(changed, *self.controls)
        self._reveal()

    @property
    def _microscope(self) -> str | None:
        """The kind of microscope that is chosen, or None if that is left to the file."""
        return None if self.kind.value == "auto" else self.kind.value

    def _reveal(self) -> None:
        kind = self.kind.value
        self.show_row(self.extent, kind in _SHAPES)
        self.show_row(self.angle, kind == "motion")
        self.show_row(self.layer, kind in _LAYERS)
        self.show_row(self.diameter, kind == "beads")
        for control in self.optics.controls:
            self.show_row(control, kind in _OPTICS and self.optics.applies(control, self._microscope))
        self.show_button.block(
            "There is no PSF yet. Complete the blur first." if self._latest is None else None
        )

    def _in_thread(self, key: Any, make: Callable[[], Any]) -> Any:
        def work() -> Running[Any]:
            yield 0.0
            return make()

        def arrived(answer: Any) -> None:
            if self._asked == key and not (isinstance(answer, str) and not answer):
                self._answer = answer
                self._changed()

        if key != self._asked:
            self._asked, self._answer = key, PENDING
            self.runner.start(work(), arrived, arrived)
        if isinstance(self._answer, str):
            raise ValueError(self._answer)
        return self._answer

    def _from_layer(self, channels: int) -> Any:
        """With several `channels`, the other channels of the layer's file come with it."""
        if (
            (layer := self.layer.value) is None
            or layer.rgb
            or layer.ndim not in (2, 3, 4)[: 3 if self._deep else 1]
        ):
            raise ValueError(f"Choose a PSF layer: one gray plane{' or z-stack' if self._deep else ''}.")
        if self.kind.value == "beads":
            beads, diameter = Source(layer), controls.number(self.diameter)
            if not (voxel := voxels.in_micrometres(picture := _picture(beads))) and diameter:
                raise ValueError(
                    "The layer of beads has no voxel size with a unit. Give it one, or no diameter."
                )

            def average() -> Any:
                return microscope.as_psf(
                    picture, psf.from_beads(beads.pixels, diameter=diameter, voxel_size=voxel or 1)
                )

            return self._in_thread((beads.stamp, diameter), average)
        siblings = siblings_of(layer, self.layer.choices[1:])
        points = source_of(siblings if len(siblings) == channels else [layer])
        if max(points.layout.shape) > LARGEST_DEEP_PSF:
            raise ValueError(
                f"A PSF layer has at most {LARGEST_DEEP_PSF} pixels a side. Crop it, or take it as beads."
            )
        return microscope.as_psf(_picture(points))

    def _chosen(self, source: Source | None) -> Any:
        kind, names = self.kind.value, [layer.name for layer in source.layers] if source else [""]
        if source and source.joining_axis is None and (axis := source.layout.channel_axis) is not None:
            names = [f"Channel {number}" for number in range(source.layout.shape[axis] - source.alpha)]
        if source and len(source.metadata.channel_names) == len(names):
            names = [own or name for own, name in zip(source.metadata.channel_names, names, strict=True)]
        if kind in _SHAPES:
            extent = controls.number(self.extent)
            angle = [controls.number(self.angle) or 0] if kind == "motion" else []
            return getattr(psf, kind)(2 if extent is None else extent, *angle)
        if kind in _OPTICS:
            if source:
                self.optics.describe(microscope.described(_picture(source)), names, self)
            return self.optics.value(self._microscope)
        return self._from_layer(len(names)) if kind in _LAYERS else kind and self.stored

    def value_for(self, source: Source | None) -> Any:
        """Fitted to the `source`. A folder's files each fit it to themselves again."""
        self._latest = None
        try:
            chosen = self._chosen(source)
            if source:
                chosen = (microscope.fitted if self._deep else microscope.in_focus)(chosen, _picture(source))
            if source and isinstance(chosen, Optics):
                chosen.check_model()
            if source and isinstance(chosen, Optics) and (missing := chosen.missing):
                raise ValueError(f"The file does not say {' or '.join(missing)}. Give that under Deconvolve.")
            self._latest = chosen
            return chosen
        finally:
            self._reveal()

    def _show(self) -> None:
        latest, looks = self._latest, dict[str, Any]()
        if isinstance(latest, Optics):
            each = [
                latest.of_channel(number)
                for number in range(latest.channels or 1)
                if not latest.is_transmitted(number)
            ]
            planes = [diffraction.psf(optics, diffraction.default_shape(optics)) for optics in each]
            looks = {"scale": latest.voxel_size, "units": "µm"}
        else:
            planes = list(values) if (values := np.asarray(latest)).ndim == 4 else [values]
        with results.arranging():
            for number, plane in enumerate(planes):
                name = f"PSF of channel {number}" if len(planes) > 1 else "PSF"
                self._viewer.add_image(plane, name=name, gamma=0.4, rgb=False, **looks)

    def store(self, given: Any) -> None:
        """Take a recipe's PSF."""
        if isinstance(given, Optics) and self._deep:
            self.optics.load(given)
            self.kind.value = given.completed(Optics.unknown()).kind or "auto"
            return
        self.stored = given
        if given is not None:
            self.kind.set_choice("From the recipe", "stored")
        self.kind.value = "stored" if given is not None else "auto" if self._deep else None
