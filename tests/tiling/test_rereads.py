"""Dask arrays that are too large to keep from one pass to the next. Here every array counts as that."""

import operator

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from numpy.testing import assert_array_equal
from sensors import camera, specimen

import napari_restore as nr
from napari_restore._engine import estimator, sizes
from napari_restore._jobs.destripe import pattern as striping
from napari_restore._tiling import rereads
from napari_restore._tiling.graph import Graph

pytestmark = pytest.mark.usefixtures("all_large")


def _of_tuples(image):
    """A graph as older libraries write it, with nested tasks and a bare alias."""
    tasks = {}
    for k in range(0, len(image), 16):
        tasks["rows", k] = (np.array, image[k : k + 16])
        tasks["same", k] = (operator.add, (np.copy, ("rows", k)), 0)
        tasks["tuples", k // 16, *[0] * (image.ndim - 1)] = ("same", k)
    return da.Array(tasks, "tuples", (16, *image.shape[1:]), image.dtype, shape=image.shape)


SOURCES = {
    "numpy": lambda image: da.from_array(image, 40),
    "zarr": lambda image: da.from_zarr(zarr.create_array({}, data=image, chunks=(40,) * image.ndim)),
    "overlap": lambda image: da.from_array(image, 40).map_overlap(np.copy, 1, boundary="reflect"),
    "rechunked": lambda image: da.from_delayed(dask.delayed(image), image.shape, image.dtype).rechunk(40),
    "reduced": lambda image: da.minimum(lazy := da.from_array(image, 40), lazy.max()),
    "restored": lambda image: nr.restore(da.from_array(image, 40), noise="none", tile_size=32).image,
    "tuples": _of_tuples,
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_graph_gives_the_bits_of_numpy(kind, random, monkeypatch):
    monkeypatch.setattr(striping, "EDGE", 16)
    image = camera(random, 200 * specimen(random, 96)) + random.integers(0, 80, 96, "u2")
    image[:20, :30] = image[50:55, 60:70] = 0
    keywords = {"stripes": "columns", "nodata": 0, "fill_holes": True, "tile_size": 48}
    with dask.config.set(num_workers=1):
        expected = nr.restore(image, **keywords)
        lazy = nr.restore(SOURCES[kind](image), **keywords)
        out = nr.restore(SOURCES[kind](image), out=np.zeros_like(image), **keywords).image
    assert (expected.image != image).mean() > 0.5
    assert_array_equal(dask.compute(lazy.image, lazy.defects), (expected.image, expected.defects))
    assert_array_equal(out, expected.image)


class _Held(Callback):
    """The most bytes of the input's pixels that wait for a task."""

    most = 0

    def _pretask(self, key, tasks, state):
        waiting = (each for each in state["cache"].values() if isinstance(each, np.ndarray))
        self.most = max(self.most, sum(each.nbytes for each in waiting if each.dtype == "u2"))


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((64, 8192), {"stripes": "columns", "noise": "none"}),
        ((64, 8192), {"nodata": 0, "fill_holes": True, "noise": "none"}),
        ((192, 64, 64), {"noise": "hot_pixels"}),
    ],
)
def test_chunks_do_not_pile_up(shape, keywords, random, monkeypatch):
    monkeypatch.setattr(striping, "EDGE", 32)
    monkeypatch.setattr(estimator, "_MOST_READ_AHEAD", 2**15)
    monkeypatch.setattr(sizes, "_DEEPEST_RUN", 4)
    image = random.integers(900, 1000, shape, "u2")
    source = da.from_array(image.astype("i2"), (1, 32, 32)[-len(shape) :]).astype("u2")
    with dask.config.set(scheduler="sync"), _Held() as held:
        nr.restore(source, tile_size=32, dtype="float32", **keywords).image.sum().compute()
    assert 0 < held.most < 0.6 * image.nbytes


def _read_after_gates(source, gates, log):
    graph = Graph()
    views = [graph.after([graph.add("fact", log.append, "known")]) for _ in range(gates)]
    keys = [view.add("sum", np.sum, view.read(source, (slice(0, 80),))).key for view in views]
    return dask.get(graph.needed_for(keys), keys)


def test_a_chunk_is_made_for_each_gate_and_only_after_it():
    log = []
    source = da.arange(80, chunks=80).map_blocks(lambda block: log.append("made") or block, meta=np.ones(0))
    assert _read_after_gates(source, 2, log) == (3160, 3160)
    assert log == ["known", "made", "known", "made"]


@pytest.mark.parametrize("why", ["large", "widely used", "of no known size"])
def test_a_load_that_chunks_share_is_not_repeated(why, monkeypatch):
    log = []
    load = dask.delayed(lambda: log.append("loaded") or np.arange(80))()
    whole = da.from_delayed(load, (80,), int)
    source = {
        "large": whole.rechunk(40),
        "widely used": whole.rechunk(2),
        "of no known size": da.concatenate([da.from_delayed(load[k : k + 40], (40,), int) for k in (0, 40)]),
    }[why]
    monkeypatch.setattr(rereads, "_LARGEST_CHUNK", 400 if why == "large" else 4000)
    assert _read_after_gates(source, 3, log) == (3160,) * 3
    assert log.count("loaded") == 1
