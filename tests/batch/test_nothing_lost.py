"""Outputs under other runs, locked files and earlier releases."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from helpers import command, noisy_field

from napari_restore._batch import placing
from napari_restore._batch.journal import Journal

pytestmark = pytest.mark.usefixtures("in_folder")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_second_run_is_kept_off_an_output():
    tifffile.imwrite("a.tif", noisy_field())
    with placing.locked(Path("b.tif").absolute()):
        assert "Another run" in command("run a.tif b.tif --overwrite", 2).stderr
    command("run a.tif b.tif")
    assert sorted(map(str, Path().iterdir())) == ["a.tif", "b.tif", "b.tif.recipe.json"]


@pytest.mark.parametrize("held", ["b.tif", "b.tif.recipe.json", "m.tif"])
def test_nothing_is_replaced_if_one_old_file_is_held_open(held, monkeypatch):
    tifffile.imwrite("a.tif", noisy_field())
    command("run a.tif b.tif --defects m.tif --method amf")
    before, replace = contents(), Path.replace

    def as_on_windows(path, target):
        if held in (path.name, Path(target).name):
            raise PermissionError(13, "in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert "Close any program" in command("run a.tif b.tif --defects m.tif --overwrite", 1).stderr
    assert contents() == before


def test_a_replacement_that_was_killed_half_way_is_undone():
    for name, text in {".b.replaced": "old", ".b.moving": "new", ".r.replaced": "old", "r": "new"}.items():
        Path(name).write_text(text)
    placing.recover([Path("b"), Path("r")])
    assert contents() == {Path("b"): b"old", Path("r"): b"old"}


def test_a_bad_file_does_not_end_a_folder_and_a_forgotten_resume_loses_nothing():
    Path("in").mkdir()
    Path("in/a.tif").write_bytes(b"II*\0rubbish")
    tifffile.imwrite("in/b.tif", noisy_field())
    command("run in out", 1)
    written = Path("out/b.tif").stat().st_mtime_ns
    command("run in out", 1)
    tifffile.imwrite("in/a.tif", noisy_field())
    command("run in out --resume")
    assert Path("out/a.tif").exists()
    assert Path("out/b.tif").stat().st_mtime_ns == written


def test_a_journal_of_the_first_release_is_resumed():
    Path("in").mkdir()
    for name in "ab":
        np.save(f"in/{name}.npy", np.zeros((16, 16), "u1"))
        os.utime(f"in/{name}.npy", ns=(10**18, 10**18))
    Path("out").mkdir()
    Path("out/a.npy").write_text("done before")
    shutil.copy(Path(__file__).parents[1] / "stored/v1-journal.jsonl", "out/.napari-restore.jsonl")
    command("run in out --resume")
    assert Path("out/a.npy").read_text() == "done before"
    assert np.load("out/b.npy").shape == (16, 16)


def test_a_line_cut_short_is_dropped():
    journal = Journal(Path("journal"), {"job": 1})
    journal.start()
    journal.add(0, 5)
    with journal.path.open("a") as file:
        file.write("[1, 1")
    assert journal.resume() == {0: [5]}


@pytest.mark.parametrize(
    ("driver", "name"),
    [("GTiff", name) for name in ("b.img", "b.h5", "b.tif", "b.zarr", "b.mrc", "b.fits")]
    + [("COG", "b.tif")],
)
def test_a_full_disk_fails_the_run_and_keeps_the_old_output(driver, name, random):
    resource = pytest.importorskip("resource")
    pixels = random.integers(1, 2**15, (1, 400, 400), "i2")
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6), "nodata": 0}
    with rasterio.open("a.tif", "w", driver, 400, 400, 1, dtype="int16", **place) as file:
        file.write(pixels)
    command(f"run a.tif {name} --noise none")
    before = contents()
    done = subprocess.run(
        [sys.executable, "-m", "napari_restore", "run", "a.tif", name, "--noise", "none", "--overwrite"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert (done.returncode, "Free some space" in done.stderr) == (1, True), done.stderr
    assert contents() == before


@pytest.mark.parametrize("offset", [0, 500])
def test_an_envi_file_that_is_cut_short_is_refused(offset):
    header = f"ENVI\nsamples = 160\nlines = 160\nbands = 1\ndata type = 12\nheader offset = {offset}\n"
    Path("a.hdr").write_text(header + "interleave = bsq\nbyte order = 0\n")
    whole = bytes(offset) + noisy_field().astype("<u2").tobytes()
    Path("a.img").write_bytes(whole[:-2])
    assert "truncated" in command("run a.img b.tif", 2).stderr
    Path("a.img").write_bytes(whole)
    command("run a.img b.tif")
