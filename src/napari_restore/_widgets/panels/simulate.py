"""The Simulate damage panel."""

from typing import Any

from ..._core.checks import check_layout
from ..._simulate.amounts import Degradation
from ..._simulate.degrade import Degrader
from ..forms import controls
from ..forms import fields as forms
from ..forms.blur import PsfForm
from ..layers.result_layers import ResultLayers
from ..layers.sources import Source
from .panel import DiskChoice, Panel


class SimulatePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Damage", "Add a damaged copy, and the mask of the pixels hit.")
        self.form = forms.SettingsForm(Degradation, self.changed)
        self.form.value = Degradation(salt_pepper=0.1)
        self.psf = PsfForm(self.viewer, "A blur, applied before the noise.", self.changed)
        self.disk = DiskChoice()
        self.folds = [
            controls.Fold("More kinds of damage", self.form.expert),
            controls.Fold("Output", self.disk),
        ]
        self.body.add(self.form.basic, self.psf, *self.folds)
        self.layer_choices.append(self.psf.layer)
        self._undo.append(self.psf.runner.cancel)
        self.ready()

    def _prepare(self) -> tuple[Source, Degrader]:
        source, amounts = self.source(), self.form.value
        psf = self.psf.value_for(source)
        if amounts.is_harmless and psf is None:
            raise ValueError("No damage is chosen. Set, say, Salt and pepper to 0.1.")
        layout = check_layout(
            source.layout.shape,
            source.layout.channel_axis,
            source.layout.named_plane,
            source.alpha,
            source.layout.axes,
        )
        return source, Degrader(amounts, layout, psf, None, source.nodata, source.alpha)

    def check(self) -> None:
        self._prepare()

    def start(self) -> None:
        source, degrader = self._prepare()
        chunks = degrader.layout.chunks(degrader.tile_shape)
        folder = self.disk.folder_for(source.layout.size * source.pixels.dtype.itemsize)
        output = ResultLayers(self.viewer, source, "damaged", chunks, folder)

        def done(count: int) -> str:
            run = output.complete("truth")
            run.untouched.clear()
            # Other panels take up the damaged copy, and this one stays on the clean image.
            self.viewer.layers.selection.clear()
            self.viewer.layers.selection.active = run.results[0]
            self.image.value = source.layer
            share = 100 * count / source.layout.size
            return f"Hit {count:,} values ({share:.3g}%).{output.whereabouts}"

        work = output.filled_by(degrader.run(source.pixels, output.image, output.defects))
        self.launch(work, [source.layer, *output.layers], done, output.refresh, output.withdraw)
