import numpy as np
import pytest
from skimage import data

from napari_restore._engine import estimator
from napari_restore._tiling import store

#: What `--quick` leaves out.
SLOW = "widgets", "tiling", "test_matrix.py", "test_optics.py", "test_many_files.py", "test_compiling.py"


def pytest_ignore_collect(collection_path, config):
    return True if config.getoption("quick") and collection_path.name in SLOW else None


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="Leave out the slow tests, and those of the window."
    )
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
