import json
from pathlib import Path

import numpy as np
import pytest
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore._batch import folders, processes


@pytest.mark.usefixtures("in_folder")
def test_processes_give_the_same_bits_report_bad_files_and_resume(monkeypatch):
    monkeypatch.setattr(processes, "FEWEST_FILES", 3)
    monkeypatch.setattr(folders, "restore_file", lambda *_: pytest.fail("A file was restored in the parent."))
    images = [with_hot_pixels(noisy_field((64, 64), seed))[0] for seed in range(4)]
    Path("in").mkdir()
    for number, image in enumerate(images):
        np.save(f"in/{number}.npy", image)
    Path("in/2b.npy").write_text("no image")
    for flag, status in ("", "done"), ("--resume", "skipped"):
        reports = json.loads(command(f"run in out --json --workers 2 {flag}", 1).stdout)
        assert [report["status"] for report in reports] == [status] * 3 + ["failed", status]
    for number, image in enumerate(images):
        assert_array_equal(np.load(f"out/{number}.npy"), nr.restore(image).image)
