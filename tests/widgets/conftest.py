"""A real viewer, and a user to drive it."""

import napari
import pytest
from qtpy.QtCore import Qt, QThreadPool

from napari_restore._widgets import controls


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch

    def open(self, name):
        return self.viewer.window.add_plugin_dock_widget("napari-restore", name, tabify=True)[1]

    def press(self, button):
        assert button.enabled, button.tooltip
        self.qtbot.mouseClick(button.native, Qt.MouseButton.LeftButton)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)

    def run(self, panel):
        self.press(panel.run_button)
        self.until(lambda: not panel.runner.busy)
        return panel.status.text()

    def answer_dialog(self, path):
        self._monkeypatch.setattr(controls, "ask_path", lambda *_: str(path))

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
def user(viewer, qtbot, monkeypatch):
    return User(viewer, qtbot, monkeypatch)
