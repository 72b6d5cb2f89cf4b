"""The manual's two tutorials, from Open to Save. With ``--pictures FOLDER``, each leaves screenshots."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from archives import geotiff
from helpers import psnr
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from stacks import VOXEL, save_ome

import napari_restore as nr
from napari_restore._simulate import landscapes, samples

pytestmark = pytest.mark.usefixtures("in_folder")


def test_microscopy(user, viewer):
    clean, spots = samples.puncta(5)
    stack = np.stack([spots, spots[:, ::-1] // 2], axis=1)
    facts = {"axes": "TCYX", "PhysicalSizeX": 0.11, "PhysicalSizeY": 0.11, "TimeIncrement": 2.0}
    tifffile.imwrite("cells.ome.tif", stack, metadata=facts | {"Channel": {"Name": ["GFP", "mCherry"]}})
    panel = user.open("Restore")
    user.look("microscopy-start")

    assert user.open_file(panel, "cells.ome.tif") == "Opened cells.ome.tif."
    assert user.names() == ["cells GFP", "cells mCherry"]
    user.until(lambda: "would help" in panel.damage.jobs["repair"].tick.text)
    user.look("microscopy-open")

    assert "repaired" in user.run(panel)
    repaired = nr.restore(stack, channel_axis=1)
    assert user.visible() == ["cells GFP repaired", "cells mCherry repaired"]
    assert_array_equal(viewer.layers["cells GFP repaired"].data, repaired.image[:, 0])
    assert list(panel.counts.curves[0][2]) == repaired.defects.any(axis=1).sum(axis=(1, 2)).tolist()
    user.press(panel.defects_button)
    viewer.scene.camera.zoom *= 2.5
    user.look("microscopy-defects")
    user.press(panel.defects_button)

    user.press(panel.flip_button)
    assert user.visible() == ["cells GFP", "cells mCherry"]
    user.look("microscopy-before")
    user.press(panel.flip_button)

    viewer.layers.selection = [viewer.layers["cells GFP"], viewer.layers["cells mCherry"]]
    panel.damage.jobs["deconvolve"].tick.value = True
    optics = panel.damage.psf.optics
    panel.damage.psf.kind.value, optics.aperture.value, optics.index.value = "widefield", "0.9", "1"
    assert "emission wavelength" in panel.obstacle.text()
    optics.wavelengths[0].value, optics.wavelengths[1].value = "510", "610"
    user.until(lambda: panel.run_button.enabled)
    user.look("microscopy-optics")
    panel.damage.jobs["deconvolve"].tick.value, panel.damage.jobs["denoise"].tick.value = False, True
    assert "denoised" in user.run(panel).lower()
    denoised = [layer.data for layer in viewer.layers if layer.visible]
    assert psnr(clean, denoised[0]) > psnr(clean, spots) + 5
    assert len(viewer.layers) == 8
    user.look("microscopy-denoised")

    assert user.save(panel, "restored.ome.tif") == "Saved restored.ome.tif."
    user.look("microscopy-saved")
    with tifffile.TiffFile("restored.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert file.series[0].axes == "TCYX"
        assert_array_equal(file.asarray(), np.stack(denoised, axis=1))
    assert (pixels["PhysicalSizeX"], pixels["TimeIncrement"]) == (0.11, 2)
    assert [channel["Name"] for channel in pixels["Channel"]] == ["GFP", "mCherry"]


def test_remote_sensing(user, viewer):
    clean, scene = samples.scene()
    profile = {"count": 1, "height": 512, "width": 512, "dtype": "int16", "nodata": -999, "crs": "EPSG:32633"}
    profile["transform"] = rasterio.Affine(30, 0, 400_000, 0, -30, 5_300_000)
    cloud = np.hypot(*(np.indices(scene.shape) - 250)) < 30
    images = {
        "scene": np.where(cloud, 6000, scene),
        "classes": np.where(cloud, 9, 4),
        "earlier": np.where(clean == -999, -999, 4000 - clean // 2),
    }
    for name, image in images.items():
        with rasterio.open(f"{name}.tif", "w", **profile) as file:
            file.write(image.astype("int16"), 1)
    panel = user.open("Restore")

    user.open_file(panel, "scene.tif")
    assert viewer.layers["scene"].contrast_limits[0] > 0
    user.until(lambda: "would help" in panel.damage.jobs["fill_gaps"].tick.text)
    user.look("remote-sensing-open")

    panel.damage.jobs["repair"].tick.value, panel.damage.jobs["fill_gaps"].tick.value = False, True
    user.run(panel)
    assert (viewer.layers["scene filled"].data[100:400, 100:400] != -999).all()
    user.look("remote-sensing-gaps")

    for name in "classes", "earlier":
        user.open_file(panel, f"{name}.tif")
        viewer.layers[name].visible = False
    viewer.layers.selection.active = viewer.layers["scene"]
    (
        panel.damage.jobs["fill_gaps"].pickers["mask"].value,
        panel.damage.jobs["fill_gaps"].fields["mask_values"].entry.value,
    ) = (
        viewer.layers["classes"],
        "8 9",
    )
    panel.damage.jobs["fill_gaps"].pickers["guide"].value = viewer.layers["earlier"]
    user.run(panel)
    filled = viewer.layers.selection.active.data
    assert np.abs(filled - clean)[cloud].mean() < 20
    user.look("remote-sensing-guided")

    assert user.save(panel, "filled.tif") == "Saved filled.tif."
    user.look("remote-sensing-saved")
    with rasterio.open("scene.tif") as before, rasterio.open("filled.tif") as after:
        assert after.meta == before.meta
        assert_array_equal(after.read(1), filled)


def test_deconvolving_two_channels_with_one_tick(user, viewer, random):
    light, stack = save_ome("cells.ome.tif", random, VOXEL, (24, 64, 64))
    panel = user.open("Restore")
    user.open_file(panel, "cells.ome.tif")
    job = panel.damage.jobs["deconvolve"]
    job.tick.value = True
    hints = [control.native.placeholderText() for control in job.psf.optics.wavelengths[:2]]
    assert hints == ["520 (from the file)", "670 (from the file)"]

    user.run(panel)
    user.press(panel.outcome.methods_button)
    assert "Richardson" in QApplication.clipboard().text()
    user.answer_dialog("report.html")
    user.press(panel.outcome.report_button)
    assert "Cy5" in Path("report.html").read_text("utf-8")
    user.keep("report.html", "stack-report.html")
    results = [viewer.layers[f"cells {name} deconvolved"] for name in ("GFP", "Cy5")]
    for layer, truth, raw in zip(results, light, stack, strict=True):
        assert psnr(truth + 100, layer.data) > psnr(truth + 100, raw) + 2
        assert layer.contrast_limits[1] > raw.max()
    viewer.dims.order = 1, 0, 2
    user.look("microscopy-deconvolved")

    assert user.save(panel, "sharp.ome.tif") == "Saved sharp.ome.tif."
    assert_array_equal(tifffile.imread("sharp.ome.tif"), [layer.data for layer in results])
    assert nr.Recipe.load("sharp.ome.tif.recipe.json").psf.wavelength == (0.52, 0.67)

    user.press(job.psf.show_button)
    assert user.names()[-2:] == ["PSF of channel 0", "PSF of channel 1"]


def test_illumination(user, viewer):
    clean, tiles = samples.shaded()
    viewer.add_image(tiles, name="tiles")
    panel = user.open("Restore")
    form = panel.damage.jobs["flat_field"]
    user.until(lambda: "would help" in form.tick.text)
    form.fields["dark"].entry.value = "0"
    assert "Flat-fielded" in user.run(panel)
    first = viewer.layers.selection.active
    assert np.std(first.data / clean) < 0.35 * np.std(tiles / clean)
    user.look("illumination")

    viewer.layers.selection = [viewer.layers["tiles"]]
    form.mode.value, form.pickers["flat"].value = "frames", viewer.layers["tiles flat field"]
    user.run(panel)
    np.testing.assert_allclose(viewer.layers.selection.active.data, first.data, rtol=2e-4)


def test_bleaching(user, viewer):
    viewer.add_image(samples.bleached()[1][::2], name="movie")
    panel = user.open("Restore")
    user.until(lambda: "would help" in panel.damage.jobs["correct_bleaching"].tick.text)
    panel.damage.jobs["correct_bleaching"].tick.value = True
    assert "Bleach-corrected" in user.run(panel)
    assert panel.counts.curves[0][2][-1] == pytest.approx(100 * 0.4 ** (22 / 23), abs=2)
    user.look("bleaching")


def test_from_a_delivered_folder_to_a_cube(user, viewer):
    clean, covered = landscapes.series()
    reflectances = {
        "B2": 900 - 600 * clean,
        "B3": 1100 - 400 * clean,
        "B4": 1400 - 1200 * clean,
        "B5": 2000 + 2500 * clean,
    }
    clouds = ndimage.gaussian_filter(np.isnan(covered) * 3000.0, (0, 2, 2))
    for k, date in enumerate(dates := np.datetime64("2024-04-01") + 8 * np.arange(len(clean))):
        name = f"LC08_L2SP_013032_{date.item():%Y%m%d}_20241001_02_T1"
        planes = {f"SR_{band}": each[k] + clouds[k] for band, each in reflectances.items()}
        for band, plane in (planes | {"QA_PIXEL": 64 - 56 * (clouds[k] > 1500)}).items():
            geotiff(f"season/{name}/{name}_{band}.TIF", plane.astype("u2"))
    panel = user.open("Restore")
    panel.files.open(Path("season"))
    user.until(lambda: panel.damage.jobs["find_clouds"].is_advised)
    assert "16 dates from 2024-04-01" in panel.status.text()
    assert [layer.colormap.name[:3] for layer in viewer.layers if layer.visible] == ["blu", "gre", "red"]
    viewer.dims.set_current_step(0, cloudy := int(np.abs(np.mean(clouds > 0, axis=(1, 2)) - 0.4).argmin()))
    user.until(lambda: viewer.dims.axis_labels[0] == str(dates[cloudy]))
    user.look("series-open")

    gaps = panel.damage.jobs["fill_gaps"]
    gaps.pickers["mask"].value, gaps.fields["mask_bits"].entry.value = viewer.layers["season QA_PIXEL"], "3"
    gaps.mode.value, panel.damage.jobs["repair"].tick.value = "all", False
    panel.damage.jobs["find_clouds"].tick.value = True
    user.run(panel)
    results = [layer for layer in viewer.layers if layer in viewer.layers.selection]
    assert np.abs(results[3].data - reflectances["B5"]).mean() < 0.06 * clouds.mean()
    panel.profile.button.setChecked(True)
    viewer.cursor.position = results[0].data_to_world((cloudy, 90, 90))
    user.until(lambda: panel.profile.plot.curves)
    assert panel.profile.plot.curves[1][1] == dates.astype("M8[s]").tolist()
    assert_array_equal(panel.profile.plot.curves[1][2], results[0].data[:, 90, 90])
    panel.scroll_area.ensureWidgetVisible(panel.profile.plot)
    user.look("series-filled")

    assert user.save(panel, "cube.nc").startswith("Saved cube.nc.")
    user.look("series-saved")
    with xr.open_dataset("cube.nc") as cube:
        assert_array_equal(cube.time, dates)
        assert_array_equal(cube.B5, results[3].data)
    user.save(panel, "dates")
    assert len(list(Path("dates").glob("2024-*.tif"))) == 16
    user.answer_dialog("report.html")
    user.press(panel.outcome.report_button)
    assert "their real times" in Path("report.html").read_text("utf-8")
    user.keep("report.html", "series-report.html")


def test_from_a_shaking_movie_to_its_traces(user, viewer):
    tifffile.imwrite(
        "movie.tif", samples.neurons()[1], imagej=True, metadata={"axes": "TYX", "finterval": 0.1}
    )
    panel = user.open("Restore")
    user.open_file(panel, "movie.tif")
    user.until(lambda: panel.damage.jobs["register"].is_advised)
    user.press(panel.damage.basic.advised_button)
    panel.damage.jobs["correct_bleaching"].tick.value = True
    user.look("movie-advised")
    assert "registered" in user.run(panel)
    raw, result, traces = viewer.layers[0].data, viewer.layers.selection.active.data, panel.profile
    boxes = [np.array([[40, 40], [60, 60]]), np.array([[50, 50], [70, 80]])]
    traces.button.setChecked(True)
    traces.shapes.value = viewer.add_shapes(
        [box - 0.5 for box in boxes], face_color="transparent", edge_color="yellow"
    )
    user.until(lambda: len(traces.plot.curves) == 4)
    np.testing.assert_allclose(traces.plot.curves[2][2], raw[:, 50:70, 50:80].mean(axis=(1, 2)))

    smooth = ndimage.gaussian_filter(np.nan_to_num(result).mean(axis=0), 1)
    cells = ndimage.label(ndimage.binary_opening(smooth > np.quantile(smooth, 0.96)))[0]
    cells[cells > 4] = 0
    painted = np.zeros(raw.shape, "u1")
    painted[3] = cells
    viewer.layers[-1].visible = False
    traces.shapes.value = viewer.add_labels(
        painted, name="cells", scale=viewer.layers[0].scale, units=viewer.layers[0].units
    )
    viewer.dims.set_current_step(0, 3)
    traces.relative.value = True
    user.until(lambda: len(traces.plot.curves) == 8 and "ΔF/F" in traces.plot.curves[0][0])
    panel.scroll_area.ensureWidgetVisible(traces.plot)
    user.look("movie-traces")
    user.answer_dialog("traces.csv")
    user.press(traces.plot.csv_button)
    table = np.loadtxt("traces.csv", delimiter=",", skiprows=1, encoding="utf-8")
    np.testing.assert_allclose(table[:, 0], 0.1 * np.arange(len(raw)))
    np.testing.assert_allclose(table[:, 4], nr.traces(result, cells, relative=True)[2], atol=1e-7)


@pytest.mark.parametrize(("sample", "jobs"), [("cube", ["destripe", "denoise"]), ("radar", ["despeckle"])])
def test_cubes_and_radar(user, viewer, sample, jobs):
    clean, noisy = viewer.open_sample("napari-restore", sample)
    panel = user.open("Restore")
    user.until(lambda: "would help" in panel.damage.jobs[jobs[0]].tick.text)
    for name in jobs:
        panel.damage.jobs[name].tick.value = True
    if sample == "radar":
        panel.damage.jobs["despeckle"].fields["speckle"].value = "dB"
    user.run(panel)
    result = viewer.layers.selection.active
    assert np.std(result.data - clean.data) < 0.35 * np.std(noisy.data - 1.0 * clean.data)
    panel.profile.button.setChecked(True)
    if sample == "radar":
        panel.profile.shapes.value = viewer.add_shapes([[[90, 20], [90, 180]]], shape_type="line")
    viewer.cursor.position = (20, 90, 90)[-viewer.dims.ndim :]
    user.until(lambda: panel.profile.plot.curves)
    expected = result.data[:, 90, 90] if sample == "cube" else result.data[90, 20:181]
    np.testing.assert_allclose(panel.profile.plot.curves[1][2], expected, rtol=1e-6)
    panel.scroll_area.ensureWidgetVisible(panel.profile.plot)
    user.look(sample)


def test_a_shaking_movie_is_steadied_with_its_labels_and_saved_without_margins(user, viewer, tmp_path):
    movie = viewer.open_sample("napari-restore", "neurons")[1]
    labels = viewer.add_labels(
        (ndimage.gaussian_filter(movie.data, (0, 1, 1)) > 135).astype("u1"), visible=False
    )
    viewer.layers.selection.active = movie
    panel = user.open("Restore")
    motion = panel.damage.jobs["register"]
    user.until(lambda: "would help" in motion.tick.text)
    motion.tick.value = panel.damage.jobs["correct_bleaching"].tick.value = True
    assert "registered" in user.run(panel)
    result, outcome = viewer.layers.selection.active, panel.outcome
    outcome.shown.value = "Shifts of the frames"
    panel.scroll_area.ensureWidgetVisible(outcome.move_alike)
    user.look("motion-panel")
    user.answer_dialog(tmp_path / "shifts.csv")
    user.press(outcome.plot.csv_button)
    assert np.loadtxt(tmp_path / "shifts.csv", delimiter=",", skiprows=1).shape[0] == len(movie.data)

    panel.files.crop.value = True
    assert "Saved" in user.save(panel, tmp_path / "steady.ome.tif")
    box = result.metadata["recipe"].covered
    assert np.array_equal(tifffile.imread(tmp_path / "steady.ome.tif"), result.data[:, box["y"], box["x"]])

    outcome.move_alike.layer.value = labels
    assert "Added" in user.run(panel, outcome.move_alike.button)
    assert viewer.layers[-1].data.std(axis=0).mean() < 0.8 * labels.data.std(axis=0).mean()


def test_channels_are_unmixed_by_controls_and_freed_of_their_background(user, viewer):
    *controls, nuclei, spots = viewer.open_sample("napari-restore", "bleeding")
    viewer.layers.selection = {nuclei, spots}
    panel = user.open("Restore")
    unmix, background = (panel.damage.jobs[name] for name in ("unmix", "subtract_background"))
    unmix.tick.value = background.tick.value = True
    for picker, control in zip(unmix.layer_choices, controls, strict=False):
        picker.value = control
    assert "Unmixed and background-subtracted" in user.run(panel)
    user.look("unmixing")
    both = np.stack([nuclei.data, spots.data])
    expected = nr.restore(
        both, unmix=[each.data for each in controls], background="auto", channel_axis=0, dtype="f4"
    )
    results = [layer for layer in viewer.layers if "recipe" in layer.metadata]
    assert_array_equal([layer.data for layer in results], expected.image)
    assert results[0].contrast_limits[0] < 20
    assert_array_equal(viewer.layers["spots background"].data, expected.background[1])
