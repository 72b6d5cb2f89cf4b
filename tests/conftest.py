import numpy as np
import pytest
from skimage import data

from napari_restore._engine import estimator
from napari_restore._tiling import store


def pytest_addoption(parser):
    parser.addoption("--pictures", help="A folder for screenshots of the tutorials' steps.")


@pytest.fixture(scope="session")
def clean():
    """A small photograph with no black or white pixel."""
    image = np.clip(data.camera()[90:218, 180:324], 5, 250)
    image.flags.writeable = False
    return image


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(store, "IN_MEMORY", 0)


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(estimator, "_MOST_READ_AHEAD", 0)
