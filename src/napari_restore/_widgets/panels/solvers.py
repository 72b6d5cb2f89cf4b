"""The solver panels. One class builds them all, from the solvers' settings."""

import contextlib
import time
from typing import Any, ClassVar

from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..._api import precompiling
from ..._api.run import Run
from ..._core.layout import Tile
from ..._core.settings import Settings
from ..._jobs.registry import DECLARATIONS
from ..._recipe.recipe import Recipe
from ..._recipe.resolved import Resolved
from ..._solvers.registry import SOLVERS, solver_for
from ..forms import controls
from ..forms import fields as forms
from ..forms.jobs import JobsForm
from ..layers import dated_slider, results
from ..layers.sources import Source
from ..running import script
from ..running.preview import Preview
from ..running.request import RunRequest
from ..running.restoration import Restoration
from .advisor import Advisor
from .files import FileBar
from .folders import FolderFold
from .outcome import Outcome
from .panel import DiskChoice, Panel
from .plots import Plot
from .profiles import ProfileFold

_PLOT_EVERY = 0.4
#: The names of all that the jobs show under their ticks, which takes in some settings of the method.
_UNDER_JOBS = [name for each in DECLARATIONS.values() for name in each.controls if isinstance(name, str)]
_SCOPES = [("The whole layer", "whole"), ("This plane", "plane"), ("A drawn region", "region")]


class SolverPanel(Panel):
    methods: ClassVar[tuple[str, ...]]
    #: The panel's name in the manifest.
    title: ClassVar[str]
    takes_channels = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Run", "Do the ticked jobs, into a new layer.")
        solvers = [SOLVERS[name] for name in self.methods]
        self.method = controls.choice(
            "Method", "Which baseline to use.", [(s.title, s.name) for s in solvers]
        )
        self.forms = {
            s.name: forms.SettingsForm(s.settings, self.changed, apart=_UNDER_JOBS) for s in solvers
        }
        of_method = {name: field.control for name, field in self.form.fields.items() if name in _UNDER_JOBS}
        self.damage = JobsForm(self.viewer, solvers[0], self._damage_changed, of_method)
        #: When the user last changed the jobs. Compare and Sweep take the latest.
        self.damage_time = 0.0
        self.diagnosis, self.files = Advisor(self.damage), FileBar(self)
        self.scope, self.region = (
            controls.choice("Run on", "How much to restore.", _SCOPES),
            self.region_choice(),
        )
        self.preview = Preview(self.viewer, self._order, self.say)
        self.reference = controls.layer_choice(
            self.viewer, "Clean reference", "Adds PSNR to the plot.", Image
        )
        self.plot, self.outcome, self.profile, self.disk = (
            Plot(self),
            Outcome(self),
            ProfileFold(self),
            DiskChoice(),
        )
        self.counts = self.outcome.plot
        self._make_buttons()
        self._loaded: Recipe | None = None
        self._last: script.Finished | None = None
        #: What the controls held at the last check, if they made a job.
        self._request: tuple[Source, Run] | None = None
        self._previewed: Any = None
        self._arrange()
        self._connect()
        self.ready()
        precompiling.in_background(*self.methods)

    def _make_buttons(self) -> None:
        button, viewer = controls.Button, self.viewer
        self.previewing = controls.check("Preview", "Restore what is on screen, again after every change.")
        self.replay = controls.check("Reuse the loaded recipe's estimates", "Otherwise they are made afresh.")
        self.save_button = button("Save recipe…", "Save the method and its settings.", self._ask_save)
        self.load_button = button("Load recipe…", "Take the settings from a file.", self._ask_load)
        self.copy_button = button("Copy as Python", "A script that gives the last result again.", self.copy)
        self.flip_button = button(
            "Before/after", f"Flip between them ({results.FLIP_KEY}).", lambda: self.say(results.flip(viewer))
        )
        self.defects_button = button(
            "Defects", "Show or hide the repaired pixels.", lambda: self.say(results.toggle_defects(viewer))
        )

    def _arrange(self) -> None:
        basic, expert = (
            [getattr(form, part) for form in self.forms.values()] for part in ("basic", "expert")
        )
        if self.methods == ("auto",):  # It needs no tuning.
            basic, expert = [], basic + expert
        self.body.add(self.files, self.diagnosis)
        if len(self.methods) > 1:
            self.body.add(self.method)
        self.body.add(self.damage.basic, *basic, self.scope, self.region)
        recipes = controls.side_by_side(self.save_button, self.load_button)
        self.folder = FolderFold(self, self.damage, self._recipe_for_files)
        self.folds = [
            controls.Fold("More about the image", self.damage.expert),
            controls.Fold("Expert settings", *expert),
            controls.Fold("Convergence", self.reference, self.plot),
            controls.Fold("Recipe and output", recipes, self.replay, self.copy_button, self.disk),
            self.folder,
        ]
        self.body.add(self.outcome, self.profile, *self.folds)
        self.footer.add(
            controls.side_by_side(self.previewing, self.flip_button, self.defects_button), self.outcome.checks
        )

    def _connect(self) -> None:
        self.layer_choices += [*self.damage.layer_choices, self.reference, self.profile.shapes]
        self.plot.activate(False)
        self.folds[2].button.toggled.connect(self.plot.activate)
        self.previewing.changed.connect(self.preview.switch)
        controls.on_change(self.changed, self.method, self.replay, self.scope)
        camera, dims = self.viewer.scene.camera.events, self.viewer.dims.events
        for event in camera.zoom, camera.center:
            self.listen(event, self.preview.update)
        for event in dims.point, dims.order:
            self.listen(event, self.changed)
        for event in dims.point, self.viewer.layers.events.inserted, self.viewer.layers.events.removed:
            self.listen(event, self._show_date)
        self._undo += [
            self.diagnosis.stop,
            self.profile.stop,
            self.damage.psf.runner.cancel,
            lambda: self.preview.switch(False),
        ]

    def _show_date(self) -> None:
        QTimer.singleShot(0, lambda: dated_slider.show_date(self.viewer) if self._open else None)

    def _damage_changed(self) -> None:
        if self._open:
            self.damage_time = time.monotonic()
            for panel in self.viewer.window.dock_widgets.values():
                if hasattr(panel, "take_damage"):
                    panel.take_damage(self.damage)
            self.changed()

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

    def _recipe_for_files(self) -> Recipe:
        """Each file says its own axes, nodata, optics and voxel size."""
        return self.damage.recipe(self.form.value, None)

    def _order(self, live: bool = False) -> RunRequest:
        source = self.source()
        return self.damage.request(source, self.recipe(source), live)

    def _extent(self, source: Source) -> Tile | None:
        if self.scope.value != "region":
            return source.whole_plane(self.viewer) if self.scope.value == "plane" else None
        if self.region.value is None:
            raise ValueError("There is no region. Draw one in a Shapes layer, and choose that.")
        return self.region_in(source, self.region.value)

    def check(self) -> None:
        order = self._order(live=True)
        self._request = source, _ = order.source, order.run()
        self._extent(source)
        if (clean := self.reference.value) and Source(clean).layout.shape != source.layout.shape:
            raise ValueError(f"{clean.name} has another shape than the image. Choose another reference.")

    def refresh(self) -> None:
        self._request = None
        super().refresh()
        self.files.refresh()
        if not self.runner.busy and self.outcome.follow(self.layers):
            self.plot.clear()
        self.folder.refresh()
        for name, form in self.forms.items():
            for part in form.basic, form.expert:
                part.setVisible(name == self.method.value)
        self.body.show_row(self.region, self.scope.value == "region")
        self.replay.native.setVisible(bool(self._loaded and self._loaded.resolved))
        layers, last, run = self.viewer.layers, self._last, results.current(self.viewer)
        kept = last and all(layer in layers for layer in (*last.source.layers, *last.results))
        self.copy_button.block(None if kept else "There is no result with its source yet. Run first.")
        self.flip_button.block(None if run else "There is no result yet. Run first.")
        self.defects_button.block(None if run else "There is no result yet. Run first.")
        self.save_button.block(self.obstacle.text())
        if any(layer not in layers or not self.image.value for layer in self.preview.layers):
            QTimer.singleShot(0, self._end_preview)
        with contextlib.suppress(ValueError, TypeError):  # The obstacle says why.
            if self._request:
                self._follow(*self._request)
                return
        self.preview.runner.cancel("")
        self._previewed = None
        if self.image.value is None:
            self.diagnosis.forget()

    def _end_preview(self) -> None:
        if self._open:
            self.previewing.value = False

    def _follow(self, source: Source, run: Run) -> None:
        """Diagnose and preview again, if what they depend on has changed."""
        plane, others = (
            source.whole_plane(self.viewer).plane,
            [each.value for each in self.damage.layer_choices],
        )
        for layer in filter(None, others):
            self.listen(getattr(layer.events, "paint", layer.events.data), self.preview.update)
        self.listen(source.layer.events.set_data, self._on_redrawn)
        if (state := (source.stamp, plane, run.request, others)) != self._previewed:
            self._previewed = state
            self.preview.update()
        self.diagnosis.follow(source, run)

    def _on_redrawn(self) -> None:
        """napari has no event for an array that was edited in place."""
        if self._request and self._previewed and self._request[0].stamp != self._previewed[0]:
            self.changed()

    def start(self) -> None:
        order = self._order()
        region, form, replayed = self._extent(order.source), self.form, self.replay.value
        suffix = None if self.method.value == "auto" else SOLVERS[self.method.value].title
        self.previewing.value = False
        self.outcome.forget()
        restoration = Restoration(
            self.viewer, order, region, suffix, self.disk, self.reference.value, self.cautions
        )
        output, watcher, plotted = restoration.output, restoration.watcher, (time.monotonic(), 0)

        def tick() -> None:
            nonlocal plotted
            output.refresh()
            if time.monotonic() > plotted[0] + _PLOT_EVERY and len(watcher.points) > plotted[1]:
                plotted = time.monotonic(), len(watcher.points)
                self.plot.plot(watcher.curves(), "Step")

        def done(recipe: Recipe) -> str:
            self._last = restoration.complete(
                recipe, replayed, [choice.value for choice in self.layer_choices]
            )
            self.plot.plot(watcher.curves(), "Step")
            self.outcome.show_run(restoration, recipe, [*order.source.layers, *self._last.results])
            self.profile.update_soon()
            form.hint(
                Resolved.of(restoration.run.plans[restoration.tiles[0].plane][0], recipe.method).settings
            )
            return restoration.summary()

        saying = f"Writing to {output.path}…" if output.path else "Restoring…"
        layers = [*order.source.layers, *output.layers]
        self.launch(output.filled_by(restoration.work()), layers, done, tick, output.withdraw, saying)

    def adopt(self, settings: Settings) -> None:
        self.method.value = solver_for(settings).name
        self.form.value = settings

    def copy(self) -> None:
        if self._last and self._last.source.stamp != self._last.stamp:
            self.say("The image has changed since, so no script would give that result. Run again.")
        elif self._last:
            QApplication.clipboard().setText(script.as_python(self._last))
            self.say("The script is on the clipboard.")

    def _save(self, path: str) -> None:
        """With the last run's estimates, if nothing has changed since."""
        recipe, last = self.recipe(self.source()), self._last
        used = (
            last.results[0].metadata["recipe"] if last and last.source.layer is self.image.value else recipe
        )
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
        self.damage.load(recipe._with(nodata=None) if own_nodata else recipe)
        self.changed()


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


def latest_damage(viewer: Any) -> JobsForm | None:
    """The jobs of the solver panel in which the user last changed them."""
    panels = [x for x in viewer.window.dock_widgets.values() if isinstance(x, SolverPanel) and x.damage_time]
    return max(panels, key=lambda panel: panel.damage_time).damage if panels else None


def current_settings(viewer: Any, method: str) -> Settings:
    """What the method's panel is set to, or the defaults if it is not open."""
    for panel in viewer.window.dock_widgets.values():
        if isinstance(panel, SolverPanel) and method in panel.methods:
            return panel.forms[method].value
    return SOLVERS[method].settings()
