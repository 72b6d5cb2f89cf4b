"""A real viewer, and a user to drive it."""

import shutil
from pathlib import Path

import napari
import pytest
from qtpy.QtCore import Qt, QThreadPool

from napari_restore._widgets.forms import controls


class User:
    def __init__(self, viewer, qtbot, monkeypatch, pictures):
        self.viewer, self.qtbot, self._monkeypatch, self._pictures = viewer, qtbot, monkeypatch, pictures

    def open(self, name):
        return self.viewer.window.add_plugin_dock_widget("napari-restore", name, tabify=True)[1]

    def press(self, button):
        assert button.enabled, button.tooltip
        self.qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)

    def run(self, panel, button=None):
        self.press(button or panel.run_button)
        self.until(lambda: not panel.runner.busy)
        return panel.status.text()

    def answer_dialog(self, path):
        self._monkeypatch.setattr(controls, "ask_path", lambda *_: str(path))

    def open_file(self, panel, path):
        self.answer_dialog(path)
        return self.run(panel, panel.files.open_button)

    def save(self, panel, path):
        self.answer_dialog(path)
        return self.run(panel, panel.files.save_button)

    def look(self, name):
        if self._pictures:
            self.qtbot.wait(600)
            self.viewer.screenshot(Path(self._pictures) / f"{name}.png", canvas_only=False, flash=False)

    def keep(self, path, name):
        """A file that belongs with the screenshots."""
        if self._pictures:
            shutil.copy(path, Path(self._pictures) / name)

    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def names(self):
        return [layer.name for layer in self.viewer.layers]


@pytest.fixture
def viewer(qtbot):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    yield viewer
    viewer.close()
    qtbot.waitUntil(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, timeout=180_000)


@pytest.fixture
def user(viewer, qtbot, monkeypatch, pytestconfig):
    return User(viewer, qtbot, monkeypatch, pytestconfig.getoption("pictures"))
