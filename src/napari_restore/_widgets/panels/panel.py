"""What every panel has: a scrolling body, a Run button that says why it is disabled, progress and Cancel."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import platformdirs
from magicgui import widgets
from napari.layers import Image, Shapes
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QFrame, QMainWindow, QScrollArea, QVBoxLayout, QWidget

from ..._core import notes
from ..._core.layout import Tile
from ..._tiling.schedule import Running
from ..forms import controls
from ..forms.words import for_panel
from ..layers import results, world
from ..layers.channels import source_of
from ..layers.origin import origin_of
from ..layers.result_layers import needs_disk
from ..layers.sources import Source
from ..running.runner import Runner


class Panel(QWidget):
    """Subclasses add controls to `body`, define `check` and `start`, and call `ready` last."""

    #: Whether it works on the layer that the user selects, and on several together.
    follows_selection, takes_channels = True, False

    def __init__(self, viewer: Any, action: str, help: str, source_label: str = "Image") -> None:
        super().__init__()
        self.viewer = getattr(viewer, "__wrapped__", viewer)  # napari's proxy would hide a layer's identity.
        self.runner = Runner()
        self.image = controls.layer_choice(self.viewer, source_label, "The layer to work on.", Image, False)
        self.layer_choices = [self.image]
        self.run_button = controls.Button(action, help, self.run)
        self.cancel_button = controls.Button(
            "Cancel", "Stop, and remove the unfinished layer.", self.runner.cancel
        )
        self.progress = widgets.ProgressBar(min=0, max=1000)
        self.status, self.obstacle, self.caution = (controls.Message() for _ in range(3))
        #: The warnings that are on show under the controls.
        self.cautions: list[str] = []
        self.body = controls.Rows(self.image)
        self._needed: list[Any] = []
        self._heard: set[Any] = set()
        self._undo: list[Callable[[], object]] = [self.runner.cancel]
        self._open, self._provisional = False, True
        #: The selected layers, if they are several.
        self._together: list[Any] = []
        self._selected: set[Any] = set()

        inner = QWidget()
        column = QVBoxLayout(inner)
        column.setContentsMargins(0, 0, 4, 0)
        column.addWidget(self.body)
        column.addStretch()
        self.scroll_area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll_area.setWidget(inner)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 4, 4)
        layout.addWidget(self.scroll_area, 1)
        buttons = controls.side_by_side(self.run_button, self.cancel_button)
        self.footer = controls.Rows(self.obstacle, self.caution, buttons, self.progress.native)
        layout.addWidget(self.footer)
        layout.addWidget(self.status)
        self.setMinimumWidth(320)

    def sizeHint(self) -> QSize:
        return QSize(340, 600)

    def ready(self) -> None:
        self._open, layers = True, self.viewer.layers
        self.listen(layers.events.removed, self._on_removed)
        for event in layers.events.inserted, layers.events.renamed:
            self.listen(event, self.layers_changed)
        self.image.changed.connect(self._on_chosen)
        if self.follows_selection:
            self.listen(layers.selection.events.changed, self._on_selected)
            self._on_selected()
        self.viewer.bind_key(results.FLIP_KEY, results.flip, overwrite=True)
        controls.on_change(self.changed, *self.layer_choices)
        shut = self.shut  # Qt would not call a method of the object that it is destroying.
        self.destroyed.connect(lambda: shut())
        QApplication.instance().aboutToQuit.connect(self.shut)
        self.layers_changed()

    def _on_selected(self) -> None:
        selection = self.viewer.layers.selection
        before = self._selected
        self._selected = set(selection) if selection or results.is_arranging() else before
        # While napari adds or removes a layer of shapes or labels, it passes over the images that were
        # selected.
        if (
            results.is_arranging()
            or before == set(selection)
            or not all(
                isinstance(layer, Image) for layer in (*selection, *(before - set(self.viewer.layers)))
            )
        ):
            return
        self._update_choices()
        if chosen := [layer for layer in self.image.choices if layer in selection]:
            with self.image.changed.blocked():
                self.image.value, self._provisional = chosen[0], False
            self._together = chosen if self.takes_channels else []
            self.changed()

    def _on_chosen(self) -> None:
        self._together = []

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not self.property("tabbed"):
            self.setProperty("tabbed", True)
            QTimer.singleShot(0, self._join_tabs)

    def _join_tabs(self) -> None:
        """napari puts a new panel under the others, where a small screen has no room."""
        dock, window = self.parent() if self._open else None, self.window() if self._open else None
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        area = window.dockWidgetArea(dock)
        for other in (panel.parent() for panel in window.findChildren(Panel) if panel is not self):
            if (
                isinstance(other, QDockWidget)
                and not (other.isFloating() or other.isHidden())
                and window.dockWidgetArea(other) == area
            ):
                if other not in window.tabifiedDockWidgets(dock):
                    window.tabifyDockWidget(other, dock)
                    dock.show()
                    dock.raise_()
                return

    def listen(self, event: Any, callback: Callable[[], None]) -> None:
        """Until the panel closes. Listening twice is the same as once."""
        if (id(event), callback) in self._heard:
            return
        self._heard.add((id(event), callback))

        def relay(*_: Any) -> None:
            callback()

        event.connect(relay)
        self._undo.append(lambda: event.disconnect(relay))

    def changeEvent(self, event: Any) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut()  # napari takes a panel out of its dock to close it.
        super().changeEvent(event)

    def shut(self) -> None:
        """Stop all work. The Qt widgets may be gone already."""
        self._open = False
        while self._undo:
            self._undo.pop()()

    def _on_removed(self) -> None:
        if any(layer not in self.viewer.layers for layer in self._needed):
            self.runner.cancel("Stopped, because a layer that it needed was deleted.")
        self.layers_changed()

    def _update_choices(self) -> None:
        for control in self.layer_choices:
            with control.changed.blocked():
                chosen = control.value
                control.reset_choices()
                if chosen in control.choices:
                    control.value = chosen

    def layers_changed(self) -> None:
        self._update_choices()
        self._together = [layer for layer in self._together if layer in self.image.choices]
        for layer in self.image.choices:
            if layer.source.path:  # Before any copy is made of it.
                origin_of(layer)
        if self._provisional and self.image.choices:  # A sample opens with its clean copy first, hidden.
            visible = [layer for layer in self.image.choices if layer.visible]
            self.image.value = visible[-1] if visible else self.image.value
            self._provisional = not visible
        self._provisional |= not self.image.choices
        self.changed()

    @property
    def layers(self) -> list[Any]:
        """The layers that the panel works on."""
        return self._together or [*filter(None, [self.image.value])]

    def source(self) -> Source:
        if self.image.value is None:
            raise ValueError("There is no image layer. Open one, or try File > Open Sample.")
        layers = self.layers
        for event in ("data", "scale", "translate", "units", "axis_labels") if self._open else ():
            self.listen(getattr(layers[0].events, event), self.changed)
        source = source_of(layers, self.viewer)
        if source.alpha:
            notes.warn("The last channel is transparency, and is left as it is.")
        if self.takes_channels and results.KEY in layers[0].metadata:
            notes.warn(f"{layers[0].name} is a result, so Run would restore it a second time.")
        if len(layers) > 1:
            notes.warn(f"The {len(layers)} selected layers are restored together, as channels.")
        return source

    def region_in(self, source: Source, shapes: Any) -> Tile | None:
        return world.region_of(source, shapes, self.viewer)

    def region_choice(self) -> Any:
        """A Shapes layer that narrows the work. The panel hears when its shapes change."""
        help = "Use only the box round these shapes, in the plane on screen."
        control = controls.layer_choice(self.viewer, "Region", help, Shapes)
        control.changed.connect(self._follow_shapes)
        self.layer_choices.append(control)
        return control

    def _follow_shapes(self, layer: Any) -> None:
        if layer is not None:
            self.listen(layer.events.data, self.changed)

    def check(self) -> None:
        """Raise an error that says why the panel cannot run. It must be quick, and read no pixels."""
        raise NotImplementedError

    def start(self) -> None:
        raise NotImplementedError

    def changed(self) -> None:
        if self._open:
            self.refresh()

    def refresh(self) -> None:
        """Bring the controls up to date."""
        reason, cautions = "", list[str]()
        try:
            with notes.listening(cautions.append):
                self.check()
        except (ValueError, TypeError) as error:
            reason = str(error)
        self.obstacle.setText(for_panel(reason))
        self.obstacle.setVisible(bool(reason))
        self.cautions = list(dict.fromkeys(cautions))
        self.caution.setText(for_panel(" ".join(self.cautions)))
        self.caution.setVisible(bool(cautions) and not reason)
        self.run_button.block("It is running. Wait, or press Cancel." if self.runner.busy else reason)
        self.cancel_button.block(None if self.runner.busy else "Nothing is running.")
        self.progress.native.setVisible(self.runner.busy)

    def say(self, text: str) -> None:
        if self._open:
            self.status.setText(for_panel(text))

    @contextlib.contextmanager
    def plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, OSError, MemoryError) as error:
            self.say(str(error))

    def ask_to_save(self, what: str, suggestion: str, kinds: str, save: Callable[[str], object]) -> None:
        if path := controls.ask_path(self, f"Save the {what}", suggestion, kinds):
            with self.plain_errors():
                save(path)
                self.say(f"Saved {path}")

    def run(self) -> None:
        with self.plain_errors(), notes.listening(lambda _: None):  # They are on show already.
            self.check()
            self.start()

    def launch(
        self,
        work: Running[Any],
        needs: Sequence[Any],
        done: Callable[[Any], str],
        tick: Callable[[], None] | None = None,
        undo: Callable[[], None] | None = None,
        saying: str = "Working…",
    ) -> None:
        """Run `work` while the layers that it `needs` exist. `done` returns the closing message."""

        def on_tick(fraction: float, compiling: str | None) -> None:
            self.progress.value = round(1000 * fraction)
            self.say(compiling or saying)
            if tick:
                tick()

        def on_done(result: Any) -> None:
            self._needed = []
            try:
                with self.plain_errors():
                    self.say(done(result))
            finally:
                self.changed()

        def on_failure(reason: str) -> None:
            self._needed = []
            if undo:  # The layer list may be in the middle of a change.
                QTimer.singleShot(0, undo)
            self.say(reason)
            self.changed()

        self.runner.start(work, on_done, on_failure, on_tick)
        self._needed, self.progress.value = [layer for layer in needs if layer is not None], 0
        self.say(saying)
        self.changed()


class DiskChoice(controls.Rows):
    """Where a result goes when it is too large for memory."""

    def __init__(self) -> None:
        default = Path(platformdirs.user_documents_dir()) / "napari-restore"
        self.place = controls.folder_choice(
            "Large results go to", "A result over 1 GiB is a zarr array here.", default
        )
        self.always = controls.check("Always write to that folder", "Keep even a small result on disk.")
        super().__init__(self.place, self.always)

    def folder_for(self, size: int) -> Path | None:
        """For a result of so many bytes."""
        return Path(self.place.value) if self.always.value or needs_disk(size) else None
