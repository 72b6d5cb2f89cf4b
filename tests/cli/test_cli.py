"""The commands, folders, and the promise that nothing is lost."""

import errno
import json
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from helpers import command, psnr, strike
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore._engine.worker import Worker
from napari_restore._io import registry

pytestmark = pytest.mark.usefixtures("in_folder")


@pytest.fixture
def noisy(clean, in_folder):
    tifffile.imwrite("in.tif", image := strike(clean, "salt_pepper", 0.2))
    return image


def test_degrade_diagnose_run_compare(clean):
    np.save("clean.npy", clean)
    command("degrade clean.npy bad.tif --random-valued 0.2 --seed 3 --defects truth.png")
    damaged, truth = nr.degrade(clean, random_valued=0.2, seed=3)
    assert_array_equal(tifffile.imread("bad.tif"), damaged)
    assert_array_equal(iio.imread("truth.png"), truth)
    assert json.loads(command("diagnose bad.tif --json").stdout)["channels"][0]["noise"] == "random_valued"
    (report,) = json.loads(
        command("run bad.tif good.tif --method l0tv --set weight=2 --set isotropic=false --json").stdout
    )
    expected = nr.restore(damaged, nr.L0TV(weight=2, isotropic=False))
    assert_array_equal(tifffile.imread("good.tif"), expected.image)
    assert report["defects"] == expected.defects.sum()
    metrics = json.loads(command("compare clean.npy good.tif --json").stdout)
    assert metrics["psnr"] == pytest.approx(psnr(clean, expected.image))


def test_psf_mask_and_sigma_flags(noisy):
    np.save("mask.npy", mask := np.eye(*noisy.shape, dtype=bool))
    command("run in.tif out.tif --method jsm --set steps=2 --psf motion:5,30 --sigma auto --mask mask.npy")
    expected = nr.restore(noisy, nr.JSM(steps=2), psf=nr.psf.motion(5, 30), sigma="auto", mask=mask)
    assert_array_equal(tifffile.imread("out.tif"), expected.image)


def test_a_recipe_estimates_afresh_or_replays(noisy, clean):
    command("run in.tif first.tif --method idt")
    tifffile.imwrite("other.tif", other := strike(clean, "random_valued", 0.2))
    command("run other.tif afresh.tif --recipe first.tif.recipe.json")
    command("run other.tif replayed.tif --recipe first.tif.recipe.json --replay")
    assert_array_equal(tifffile.imread("afresh.tif"), nr.restore(other, "idt").image)
    assert_array_equal(
        tifffile.imread("replayed.tif"), nr.restore(other, nr.restore(noisy, "idt").recipe).image
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run absent.tif out.tif", "does not exist"),
        ("run in.tif out.jpg", "End its name"),
        ("run in.tif out.wav", "sample rate"),
        ("run in.tif in.tif --overwrite", "would replace"),
        ("run in.tif out.tif --defects in.tif --overwrite", "would replace"),
        ("run in.tif out.tif --defects out.tif", "would replace"),
        ("run in.tif out.tif --set sensitivty=2", "Did you mean 'sensitivity'"),
        ("run in.tif out.tif --psf disc:3", "Did you mean 'disk'"),
        ("run in.tif out.tif --sigma lots", "or a number"),
        ("run in.tif out.tif --replay", "needs a --recipe"),
        ("run . inside", "apart from the input"),
        ("degrade in.tif out.tif", "No damage"),
    ],
)
def test_bad_input_changes_nothing(line, words, noisy, tmp_path):
    assert words in command(line, 2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
    assert_array_equal(tifffile.imread("in.tif"), noisy)


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_replacing_needs_overwrite(name, noisy):
    command(f"run in.tif {name} --method amf")
    assert "--overwrite" in command(f"run in.tif {name} --method idt", 2).stderr
    assert_array_equal(registry.read(Path(name)).pixels[:], nr.restore(noisy, "amf").image)
    command(f"run in.tif {name} --method idt --overwrite")
    assert_array_equal(registry.read(Path(name)).pixels[:], nr.restore(noisy, "idt").image)


def test_a_link_to_the_input_and_a_foreign_folder_are_safe(noisy):
    Path("link.tif").hardlink_to("in.tif")
    Path("thesis.zarr").mkdir()
    assert "would replace" in command("run in.tif link.tif --overwrite", 2).stderr
    assert "never replaced" in command("run in.tif thesis.zarr --overwrite", 2).stderr


def test_a_folder_goes_on_past_a_bad_file_and_resumes(noisy):
    Path("in/sub").mkdir(parents=True)
    Path("in/a.tif").write_text("not an image")
    np.save("in/sub/b.npy", noisy)
    iio.imwrite("in/c.jpg", noisy)

    def statuses(flags, status):
        reports = json.loads(command(f"run in out --method amf --json {flags}", status).stdout)
        return [report["status"] for report in reports]

    assert statuses("", 1) == ["failed", "done", "done"]
    assert_array_equal(np.load("out/sub/b.npy"), nr.restore(noisy, "amf").image)
    assert iio.imread("out/c.jpg.png").shape == noisy.shape
    tifffile.imwrite("in/a.tif", noisy)
    assert statuses("--resume", 0) == ["done", "skipped", "skipped"]
    assert "recipe has changed" in command("run in out --method idt --resume", 2).stderr
    np.save("in/sub/b.npy", noisy.T)
    assert statuses("--resume", 1) == ["skipped", "skipped", "failed"]


def test_a_full_disk_leaves_nothing_that_looks_complete(noisy, monkeypatch, tmp_path):
    def write(path, *_):
        path.write_bytes(b"II*")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(registry, "writer_for", lambda *_: SimpleNamespace(write=write))
    assert "Free some space" in command("run in.tif out.tif", 1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


def test_a_killed_run_resumes_to_the_same_bits(noisy, monkeypatch):
    line = "run in.tif out.zarr --method l0tv --set steps=4000 --tile-size 24 --workers 1 --defects mask.tif"
    journal = Path("out.zarr.partial/journal.jsonl")
    with subprocess.Popen([sys.executable, "-m", "napari_restore", *line.split()]) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 3):
            time.sleep(0.01)
        process.kill()
    assert not Path("out.zarr").exists()
    assert "--resume" in command(line, 2).stderr
    assert "recipe has changed" in command(line + " --resume --max-gap 2", 2).stderr
    expected = nr.restore(noisy, nr.L0TV(steps=4000), tile_size=24)
    solved, restore = [], Worker.restore
    monkeypatch.setattr(Worker, "restore", lambda *arguments: solved.append(1) or restore(*arguments))
    (report,) = json.loads(command(line + " --resume --json").stdout)
    assert 0 < len(solved) <= 33
    assert_array_equal(zarr.open_array("out.zarr")[:], expected.image)
    assert_array_equal(tifffile.imread("mask.tif"), expected.defects)
    assert report["defects"] == expected.defects.sum()
    assert not journal.parent.exists()


def test_resuming_refuses_a_changed_input(noisy, monkeypatch):
    calls, restore = [], Worker.restore

    def fail_midway(*arguments):
        calls.append(1)
        if len(calls) > 20:
            raise OSError(errno.ENOSPC, "No space left on device")
        return restore(*arguments)

    monkeypatch.setattr(Worker, "restore", fail_midway)
    command("run in.tif out.zarr --method amf --tile-size 24 --workers 1", 1)
    tifffile.imwrite("in.tif", noisy[::-1])
    assert (
        "input has changed" in command("run in.tif out.zarr --method amf --tile-size 24 --resume", 2).stderr
    )


def test_the_demo_on_paper():
    lines = command("demo --out pictures").stdout.splitlines()
    before, after = (float(line.split()[2]) for line in lines if "PSNR" in line)
    assert after > before + 15
    assert iio.imread("pictures/before_after.png").std() > 20
    assert "--overwrite" in command("demo --out pictures", 2).stderr
