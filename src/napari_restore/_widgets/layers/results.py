"""Results in the layer list: what each was made from, and flipping between the two."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..forms.controls import UNFINISHED

KEY, FLIP_KEY = "lineage", "Shift+F"
_arranging = 0


@dataclass(eq=False)
class Lineage:
    """The layers of one run. Each of its results holds this in its metadata."""

    sources: Sequence[Any]
    #: Whether the results cover their sources, which are then hidden under them.
    whole: bool
    results: list[Any] = field(default_factory=list)
    #: The masks of the defects. They are kept here while they are out of the list.
    defects: list[Any] = field(default_factory=list)
    #: Those and any other side layers that the user has not touched, with their names.
    untouched: dict[Any, str] = field(default_factory=dict)

    def __deepcopy__(self, _: Any) -> None:
        """A duplicate is the user's own layer."""

    def mark(self) -> None:
        """Make the run known, once it has all its results."""
        for layer in self.results:
            layer.metadata[KEY] = self

    def add_side(self, layer: Any) -> None:
        self.untouched[layer] = layer.name
        if hasattr(layer.events, "paint"):
            layer.events.paint.connect(lambda _: self.untouched.pop(layer, None))


@contextlib.contextmanager
def arranging() -> Iterator[None]:
    """Panels do not follow the selection while we change the list ourselves."""
    global _arranging
    _arranging += 1
    try:
        yield
    finally:
        _arranging -= 1


def is_arranging() -> bool:
    return bool(_arranging)


def remove(viewer: Any, layer: Any) -> None:
    """On software GL, the next draw can crash if textures are freed outside the canvas's context."""
    canvas = viewer.window._qt_viewer.canvas.native
    canvas.makeCurrent()
    viewer.layers.remove(layer)
    canvas.makeCurrent()


def _runs(viewer: Any) -> list[Lineage]:
    return list(dict.fromkeys(filter(None, (layer.metadata.get(KEY) for layer in viewer.layers))))


def _rivals(viewer: Any, run: Lineage) -> list[Lineage]:
    return [other for other in _runs(viewer) if other is not run and set(other.sources) & set(run.sources)]


def current(viewer: Any) -> Lineage | None:
    """The preview, or else the run of the selected layer, or else the topmost."""
    runs, selected = _runs(viewer), set(viewer.layers.selection)

    def rank(run: Lineage) -> tuple[bool, bool]:
        return UNFINISHED in run.results[0].metadata, bool(selected & {*run.results, *run.defects})

    return max(reversed(runs), key=rank, default=None)


def show(viewer: Any, run: Lineage, after: bool = True) -> None:
    """Show a run's results or its sources, with no other result of theirs in the way."""
    for other in _rivals(viewer, run):
        for layer in other.results:
            layer.visible = False
    shown = [layer for layer in (*run.sources, *run.results) if layer.visible] or run.sources
    for source, result in zip(run.sources, run.results, strict=True):
        wanted = len(run.sources) == 1 or source in shown or result in shown  # A hidden channel stays so.
        result.visible, source.visible = wanted and after, wanted and not (after and run.whole)


def flip(viewer: Any) -> str:
    """Returns what is shown now."""
    if not (run := current(viewer)) or run.sources[0] not in viewer.layers:
        return "There is no result with its source. Run first."
    after = not any(layer.visible for layer in run.results)
    show(viewer, run, after)
    return f"After: {run.results[0].name}" if after else f"Before: {run.sources[0].name}"


def tidy(viewer: Any, run: Lineage, in_use: Sequence[Any] = ()) -> None:
    """Take the untouched side layers of earlier runs out of the list. `toggle_defects` brings them back."""
    with arranging():
        for other in _rivals(viewer, run):
            for layer, name in other.untouched.items():
                if layer in viewer.layers and layer.name == name and layer not in in_use:
                    remove(viewer, layer)


def toggle_defects(viewer: Any) -> str:
    if not (run := current(viewer)) or not run.defects:
        return "That result has no defects to show."
    shown = not any(layer.visible and layer in viewer.layers for layer in run.defects)
    with arranging():
        for layer in run.defects:
            layer.visible = shown
            if layer not in viewer.layers:
                viewer.layers.append(layer)
    return f"The defects of {run.results[0].name} are {'shown' if shown else 'hidden'}."
