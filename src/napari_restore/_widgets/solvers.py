"""The solver panels. One class builds them all, from the solvers' settings."""

import contextlib
import importlib
import time
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from .. import _kernels as kernels
from .._core.settings import Settings
from .._diagnose.report import CONTROLS
from .._methods.registry import SOLVERS, solver_for
from .._pipeline.diagnosis import diagnose_job
from .._pipeline.job import Job
from .._pipeline.recipe import Recipe
from .._tiling.schedule import Running
from . import controls, forms, live, script
from .delivery import Delivery
from .panel import DiskChoice, Panel
from .plots import Plot
from .preview import Preview
from .runner import Runner
from .sources import Source

_PLOT_EVERY, _LOOKING = 0.4, "Looking at the image…"


class _Finished(NamedTuple):
    source: Source
    layer: Any
    replayed: bool


class SolverPanel(Panel):
    methods: ClassVar[tuple[str, ...]]
    #: The panel's name in the manifest.
    title: ClassVar[str]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Run", "Restore the whole layer into a new one.")
        solvers = [SOLVERS[name] for name in self.methods]
        self.diagnosis, self.diagnoser = controls.Message(), Runner()
        self.method = controls.choice(
            "Method", "Which baseline to use.", [(s.title, s.name) for s in solvers]
        )
        self.damage = forms.DamageForm(self.viewer, solvers[0].accepts, self.changed)
        self.forms = {solver.name: forms.SettingsForm(solver.settings, self.changed) for solver in solvers}
        self.preview = Preview(self.viewer, self._prepare, self.say)
        self.previewing = controls.check("Preview", "Restore what is on screen, again after every change.")
        self.reference = controls.layer_choice(
            self.viewer, "Clean reference", "Adds PSNR to the plot.", Image
        )
        self.plot, self.disk = Plot(self), DiskChoice()
        self.replay = controls.check("Reuse the loaded recipe's estimates", "Otherwise they are made afresh.")
        self.save_button = controls.Button(
            "Save recipe…", "Save the method and its settings.", self._ask_save
        )
        self.load_button = controls.Button("Load recipe…", "Take the settings from a file.", self._ask_load)
        self.copy_button = controls.Button(
            "Copy as Python", "A script that gives the last result again.", self.copy
        )
        self._loaded: Recipe | None = None
        self._last: _Finished | None = None
        #: What the controls held at the last check, if they made a recipe.
        self._request: tuple[Source, Recipe] | None = None
        self._diagnosed: Any = None
        self._previewed: Any = None
        self._arrange()
        self._connect()
        self.ready()

    def _arrange(self) -> None:
        self.body.add(self.diagnosis, *[self.method] * (len(self.methods) > 1), self.damage.basic)
        self.body.add(*(form.basic for form in self.forms.values()), self.previewing)
        self.folds = [
            controls.Fold("More about the damage", self.damage.expert),
            controls.Fold("Expert settings", *(form.expert for form in self.forms.values())),
            controls.Fold("Convergence", self.reference, self.plot),
            controls.Fold(
                "Recipe and output",
                controls.side_by_side(self.save_button, self.load_button),
                self.replay,
                self.copy_button,
                self.disk,
            ),
        ]
        self.body.add(*self.folds)

    def _connect(self) -> None:
        self.layer_choices += [*self.damage.layer_choices, self.reference]
        self.plot.activate(False)
        self.folds[2].button.toggled.connect(self.plot.activate)
        self.previewing.changed.connect(self.preview.switch)
        controls.on_change(self.changed, self.method, self.replay)
        camera = self.viewer.scene.camera.events
        for event in camera.zoom, camera.center:
            self.listen(event, self.preview.update)
        self.listen(self.viewer.dims.events.point, self.changed)
        self._undo += [self.diagnoser.cancel, lambda: self.preview.switch(False)]

    @property
    def form(self) -> forms.SettingsForm:
        return self.forms[self.method.value]

    def recipe(self, source: Source) -> Recipe:
        recipe = self.damage.recipe(self.form.value, source)
        if not self.replay.value:
            return recipe
        if self._loaded is None or self._loaded.afresh() != recipe:
            raise ValueError(
                "The settings differ from the loaded recipe's. Untick 'Reuse', or load it again."
            )
        return self._loaded

    def _prepare(self) -> tuple[Source, Job]:
        source = self.source()
        return source, Job(source.pixels, self.recipe(source), self.damage.mask_for(source))

    def check(self) -> None:
        source = self.source()
        recipe = self.recipe(source)
        self._request = source, recipe
        Job(source.pixels, recipe, self.damage.mask_for(source, live=True))
        if (clean := self.reference.value) and Source(clean).layout.shape != source.layout.shape:
            raise ValueError(f"{clean.name} has another shape than the image. Choose another reference.")

    def refresh(self) -> None:
        self._request = None
        super().refresh()
        for name, form in self.forms.items():
            for part in form.basic, form.expert:
                part.setVisible(name == self.method.value)
        self.replay.native.setVisible(bool(self._loaded and self._loaded.resolved))
        layers, last, preview = self.viewer.layers, self._last, self.preview.layer
        kept = last and last.source.layer in layers and last.layer in layers
        self.copy_button.block(None if kept else "There is no result with its source yet. Run first.")
        self.save_button.block(self.obstacle.text())
        if preview is not None and (preview not in layers or not self.image.value):
            QTimer.singleShot(0, self._end_preview)
        with contextlib.suppress(ValueError, TypeError):  # The obstacle says why.
            if self._request:
                self._follow(*self._request)
                return
        self.preview.runner.cancel("")
        self._previewed = None
        if self.image.value is None:
            self._diagnosed = None
            self.diagnoser.cancel("")
            self.diagnosis.setText("")

    def _end_preview(self) -> None:
        if self._open:
            self.previewing.value = False

    def _follow(self, source: Source, recipe: Recipe) -> None:
        """Diagnose and preview again, if what they depend on has changed."""
        plane, mask = source.whole_plane(self.viewer).plane, self.damage.mask.value
        if mask is not None:
            self.listen(getattr(mask.events, "paint", mask.events.data), self.preview.update)
        if (state := (source.layer, id(source.pixels), plane, recipe, mask)) != self._previewed:
            self._previewed = state
            self.preview.update()
        if (subject := (source.layer, id(source.pixels), plane, recipe.nodata)) != self._diagnosed:
            self._diagnosed = subject
            plain = Recipe(nodata=recipe.nodata, channel_axis=recipe.channel_axis, alpha=recipe.alpha)
            show = self._show_diagnosis
            work = diagnose_job(Job(source.pixels, plain), [plane])
            self.diagnoser.start(work, self._on_diagnosed, show, lambda _, note: show(note or _LOOKING))

    def _on_diagnosed(self, found: Any) -> None:
        self._show_diagnosis(found)
        if self._open:
            self.diagnoser.start(_warm_up(), lambda _: None, lambda _: None)

    def _show_diagnosis(self, found: Any) -> None:
        if self._open and found:
            self.diagnosis.setText(found if isinstance(found, str) else found._worded(CONTROLS))

    def start(self) -> None:
        source, job = self._prepare()
        self.previewing.value = False
        suffix = "restored" if self.method.value == "auto" else SOLVERS[self.method.value].title
        name = f"{source.layer.name} {suffix}"
        tiles, urgent = live.screen_first(job, source.on_screen(self.viewer))
        delivery = Delivery(self.viewer, source, name, job.chunks, self.disk.folder_for(source))
        reference = self.reference.value and Source(self.reference.value).pixels
        nodata, replayed, form = self.recipe(source).nodata, self.replay.value, self.form
        watcher = live.Watcher(job, None if delivery.path else delivery.image, tiles[0], reference, nodata)
        began = time.monotonic()
        plotted, cautions = (began, 0), list[str]()

        def work() -> Running[Recipe]:
            cautions.extend((yield from job.cautions()))
            yield from job.run(delivery.image, delivery.defects, tiles, urgent=urgent, watch=watcher)
            return job.recipe()

        def tick() -> None:
            nonlocal plotted
            delivery.refresh()
            if time.monotonic() > plotted[0] + _PLOT_EVERY and len(watcher.points) > plotted[1]:
                plotted = time.monotonic(), len(watcher.points)
                self.plot.plot(watcher.curves(), "Step")

        def done(recipe: Recipe) -> str:
            metadata = source.heritage(recipe=recipe, mask=job.inputs.mask, nodata=nodata)
            layer = delivery.complete(metadata, f"{name} defects")
            self._last = _Finished(source, layer, replayed)
            self.plot.plot(watcher.curves(), "Step")
            form.hint(job.plans[tiles[0].plane][0].settings)
            return " ".join(
                [_summary(job, recipe, time.monotonic() - began) + delivery.whereabouts, *cautions]
            )

        saying = f"Writing to {delivery.path}…" if delivery.path else "Restoring…"
        needs = source.layer, delivery.layer
        self.launch(delivery.filled_by(work()), needs, done, tick, delivery.withdraw, saying)

    def adopt(self, settings: Settings) -> None:
        self.method.value = solver_for(settings).name
        self.form.value = settings

    def copy(self) -> None:
        if self._last:
            QApplication.clipboard().setText(script.as_python(*self._last))
            self.say("The script is on the clipboard.")

    def _save(self, path: str) -> None:
        """With the last run's estimates, if nothing has changed since."""
        recipe, last = self.recipe(self.source()), self._last
        used = last.layer.metadata["recipe"] if last and last.source.layer is self.image.value else recipe
        (used if used.afresh() == recipe else recipe).save(path, overwrite=True)

    def _ask_save(self) -> None:
        self.ask_to_save("recipe", "recipe.json", "Recipes (*.json)", self._save)

    def _ask_load(self) -> None:
        if path := controls.ask_path(self, "Load a recipe", None, "Recipes (*.json)"):
            with self.plain_errors():
                recipe = Recipe.load(path)
                panel = panel_for(self.viewer, solver_for(recipe.method).name, self)
                panel.load(recipe)
                elsewhere = f"The recipe is for {panel.title}, and is loaded there."
                self.say("Loaded." if panel is self else elsewhere)

    def load(self, recipe: Recipe) -> None:
        self._loaded, self.replay.value = recipe, False
        self.adopt(recipe.method)
        own_nodata = self.image.value is not None and self.source().nodata is not None
        self.damage.load(replace(recipe, nodata=None) if own_nodata else recipe)
        self.changed()


def _warm_up() -> Running[None]:
    """Load numba and SciPy while the user reads the diagnosis, so that Run need not wait for them."""
    yield 0.0
    kernels.scaling.normalise(np.zeros(1, np.uint16), np.zeros(1, bool), 0.0, 1.0)
    importlib.import_module("scipy.fft")


def _summary(job: Job, recipe: Recipe, seconds: float) -> str:
    unit = "pixels" if job.layout.channels == 1 else "channel values"
    mended = f"Mended {job.count:,} {unit} ({100 * job.count / job.layout.size:.3g}%) in {seconds:.1f} s."
    if recipe.sigma or recipe.psf:
        return f"{mended} All others were filtered too."
    if not job.count:
        return "Found nothing to mend. No pixel changed."
    return f"{mended} The defects layer shows them."


class RestorePanel(SolverPanel):
    methods, title = ("auto",), "Restore"


class L0TVPanel(SolverPanel):
    methods, title = ("l0tv",), "l0TV"


class JSMPanel(SolverPanel):
    methods, title = ("jsm",), "JSM"


class IDTPanel(SolverPanel):
    methods, title = ("idt",), "IDT"


class OGSPanel(SolverPanel):
    methods, title = ("ogs",), "OGS-Lp"


class BaselinesPanel(SolverPanel):
    methods, title = ("amf", "acwmf", "tv", "tgv"), "Baselines"


def panel_for(viewer: Any, method: str, preferred: SolverPanel | None = None) -> SolverPanel:
    """The panel of a method, opened if need be."""
    if preferred and method in preferred.methods:
        return preferred
    title = next(kind.title for kind in SolverPanel.__subclasses__() if method in kind.methods)
    dock, panel = viewer.window.add_plugin_dock_widget("napari-restore", title, tabify=True)
    dock.show()
    dock.raise_()
    return panel


def current_settings(viewer: Any, method: str) -> Settings:
    """What the method's panel is set to, or the defaults if it is not open."""
    for panel in viewer.window.dock_widgets.values():
        if isinstance(panel, SolverPanel) and method in panel.methods:
            return panel.forms[method].value
    return SOLVERS[method].settings()
