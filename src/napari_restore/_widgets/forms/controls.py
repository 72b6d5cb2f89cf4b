"""Small magicgui controls that stay narrow, and show users' text as text."""

import html
import re
from collections.abc import Callable, Sequence
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QRect, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from ..._core.settings import parse_number

_LABEL_WIDTH, _INDENT = 112, 20
#: A layer with this key in its metadata is unfinished, and no control offers it.
UNFINISHED = "unfinished"


def tip(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _narrow(control: Any) -> Any:
    if isinstance(control.native, QComboBox):
        control.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        control.native.setMinimumContentsLength(6)
    control.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return control


def choice(label: str, help: str, options: Sequence[tuple[str, Any]]) -> Any:
    return _narrow(widgets.ComboBox(label=label, tooltip=tip(help), choices=list(options)))


def check(text: str, help: str, value: bool = False) -> Any:
    return widgets.CheckBox(text=text, tooltip=tip(help), value=value)


def entry(label: str, help: str, placeholder: str = "") -> Any:
    """A number as text. Unlike a spin box it can be empty, and neither rounds nor stops at 1000."""
    control = _narrow(widgets.LineEdit(label=label, tooltip=tip(help)))
    control.native.setPlaceholderText(placeholder)
    return control


def number(control: Any) -> float | None:
    """What an `entry` holds. A comma is a decimal point, unless it could be separating thousands."""
    text = control.value.strip()
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        meanings = text.replace(",", ""), text.replace(",", ".")
        raise ValueError("{} is unclear. Write {} or {}.".format(control.label, *meanings))
    if text.lower() in ("", "auto", "none"):
        return None
    return parse_number(text.replace(",", "."), control.label)


def numbers(control: Any) -> list[Any]:
    """What an `entry` holds, parted by spaces, commas or semicolons."""
    return [parse_number(part, control.label) for part in re.split(r"[\s,;]+", control.value.strip()) if part]


def set_numbers(control: Any, value: Any) -> None:
    """Show a number or several in an `entry`, or empty it with None."""
    listed = () if value is None else value if isinstance(value, tuple | list) else [value]
    control.value = " ".join(map(repr, listed))


class Message(QLabel):
    """Wrapped plain text. It asks for the height that it needs, and for no width."""

    def __init__(self) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def _fit(self) -> None:
        room = QRect(0, 0, max(self.contentsRect().width() - 8, 50), 0)
        needed = self.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, self.text())
        self.setFixedHeight(needed.height() + 4)

    def warn(self, text: str, is_warning: bool) -> None:
        """Show the `text`, in amber if it is a warning. Without one it takes no room."""
        self.setText(text)
        self.setStyleSheet("color: #f0a030" if is_warning else "")
        self.setVisible(bool(text))

    def setText(self, text: str) -> None:
        if text != self.text():
            super().setText(text)
            self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()


class Button(widgets.PushButton):
    """A button that can be disabled only with a reason."""

    def __init__(self, text: str, help: str, action: Callable[[], object]) -> None:
        super().__init__(text=text, tooltip=tip(help))
        self._help = help
        self.changed.connect(lambda: action())

    def block(self, reason: str | None) -> None:
        self.enabled, self.tooltip = not reason, tip(reason or self._help)


class Rows(QWidget):
    """Controls under each other, with their labels in one column."""

    def __init__(self, *items: Any) -> None:
        super().__init__()
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setVerticalSpacing(4)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.add(*items)

    def add(self, *items: Any) -> None:
        for item in items:
            if isinstance(item, QWidget | widgets.CheckBox | widgets.PushButton):
                self._form.addRow(getattr(item, "native", item))
            else:
                label = QLabel(item.label, toolTip=item.tooltip, wordWrap=True)
                label.setFixedWidth(_LABEL_WIDTH)
                self._form.addRow(label, item.native)

    def rename(self, item: Any, label: str) -> None:
        text = self._form.labelForField(item.native)
        text.setTextFormat(Qt.TextFormat.PlainText)
        text.setText(label)

    def show_part(self, part: QWidget, visible: bool) -> None:
        """Hide a `part` that has no label, with the space round it."""
        self._form.setRowVisible(part, visible)

    def show_row(self, item: Any, visible: bool) -> None:
        for widget in item.native, self._form.labelForField(item.native):
            if widget is not None:
                widget.setVisible(visible)


def side_by_side(*controls: Any) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for control in controls:
        layout.addWidget(control.native)
    return row


class Fold(Rows):
    """A heading that shows or hides the controls under it."""

    def __init__(self, title: str, *items: Any) -> None:
        self._title, self._content = title, Rows(*items)
        self.button = QPushButton(checkable=True, styleSheet="text-align: left")
        super().__init__(self.button, self._content)
        self.button.toggled.connect(self._reveal)
        self._reveal(False)

    def _reveal(self, shown: bool) -> None:
        self.button.setText(f"{'▾' if shown else '▸'} {self._title}")
        self._content.setVisible(shown)


class JobRow(Rows):
    """A tick, and the controls that show while it is set."""

    def __init__(self, title: str, help: str, *items: Any) -> None:
        self._title, self.tick, self.content = title, check(title, help), Rows(*items)
        self.content.setContentsMargins(_INDENT, 0, 0, 2)
        self.finding = Message()
        self.finding.setContentsMargins(_INDENT, 0, 0, 0)
        super().__init__(self.tick, self.finding, self.content)
        self._form.setVerticalSpacing(0)
        self.finding.hide()
        self.content.setVisible(False)
        on_change(lambda: self.content.setVisible(self.tick.value), self.tick)

    def suggest(self, finding: str) -> None:
        """Show what the job would help with, if anything."""
        self.tick.text = f"{self._title}  ◂ would help" if finding else self._title
        self.tick.native.setStyleSheet("font-weight: bold" if finding else "")
        self.finding.warn(finding, False)


def layer_choice(viewer: Any, label: str, help: str, kinds: Any, optional: bool = True) -> Any:
    """A list of the layers of these `kinds`. Its panel calls `reset_choices` when the layers change."""

    def options(_: Any) -> list[tuple[str, Any]]:
        finished = (layer for layer in viewer.layers if UNFINISHED not in layer.metadata)
        return [("None", None)] * optional + [(x.name, x) for x in finished if isinstance(x, kinds)]

    return _narrow(widgets.ComboBox(label=label, tooltip=tip(help), choices=options))


def folder_choice(label: str, help: str, value: Any) -> Any:
    control = widgets.FileEdit(mode="d", label=label, tooltip=tip(help), value=value)
    control.choose_btn.text, control.line_edit.min_width = "…", 40
    return control


def copy_values(sources: Sequence[Any], targets: Sequence[Any]) -> None:
    """From each control to its like in another form, where that offers the value."""
    for source, target in zip(sources, targets, strict=False):
        if not hasattr(target, "choices") or source.value in target.choices:
            target.value = source.value


def on_change(callback: Callable[[], None], *controls: Any) -> None:
    for control in controls:
        control.changed.connect(lambda: callback())


def ask_folder(parent: QWidget, title: str) -> str:
    return str(QFileDialog.getExistingDirectory(parent, title))


def ask_path(parent: QWidget, title: str, suggestion: str | None, kinds: str) -> str:
    """A file to open, or with a `suggestion` to save. The dialog asks before it replaces one."""
    if suggestion is None:
        return str(QFileDialog.getOpenFileName(parent, title, "", kinds)[0])
    return str(QFileDialog.getSaveFileName(parent, title, suggestion, kinds)[0])
