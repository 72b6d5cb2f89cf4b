import threading

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from helpers import noisy_field, psnr, strike, with_hot_pixels
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QApplication

import napari_restore as nr
from napari_restore._engine.worker import Worker
from napari_restore._widgets.layers import canvas
from napari_restore._widgets.layers import result_layers as output

PLACE = {
    "scale": (2, 3),
    "translate": (5, -7),
    "rotate": 20,
    "shear": [0.1],
    "affine": [[1, 0, 4], [0, 2, 1], [0, 0, 1]],
}


@pytest.fixture
def noisy(clean):
    return strike(clean, "salt_pepper", 0.2)


def test_every_method_gives_the_bits_of_the_function(user, viewer, noisy):
    viewer.add_image(noisy, name="a")
    panels = {"Restore": ["auto"], "l0TV": ["l0tv"], "JSM": ["jsm"], "IDT": ["idt"], "OGS-Lp": ["ogs"]}
    for title, methods in (panels | {"Baselines": ["amf", "acwmf", "tv", "tgv"]}).items():
        panel = user.open(title)
        panel.image.value = viewer.layers["a"]
        for method in methods:
            panel.method.value, expected = method, nr.restore(noisy, method)
            assert f"{expected.defects.sum():,} pixels repaired" in user.run(panel)
            assert_array_equal(viewer.layers[-2].data, expected.image)
            assert_array_equal(viewer.layers[-1].data, expected.defects)


def test_the_result_lies_over_its_source_and_replaces_nothing(user, viewer, noisy):
    source = viewer.add_image(
        noisy.copy(), name="a", colormap="green", gamma=0.7, contrast_limits=(9, 200), units="um", **PLACE
    )
    panel = user.open("IDT")
    user.run(panel)
    user.run(panel)
    assert user.names() == ["a", "a IDT", "a IDT [1]", "a IDT [1] defects"]
    assert user.visible() == ["a IDT [1]"]
    assert_array_equal(source.data, noisy)
    for layer in viewer.layers[1:]:
        assert_allclose(layer.data_to_world((11, 13)), source.data_to_world((11, 13)))
        assert layer.units == source.units
    result = viewer.layers["a IDT"]
    assert (result.colormap.name, result.gamma, result.contrast_limits) == ("green", 0.7, [9, 200])


def test_diagnose_restore_paint_and_run_again(user, viewer):
    image, hot = with_hot_pixels(noisy_field())
    viewer.add_image(image, name="a")
    viewer.add_image(noisy_field(), name="clean")
    panel = user.open("Restore")
    user.until(lambda: "Run will change nothing" in panel.diagnosis.text())
    assert "Found nothing" in user.run(panel)
    panel.image.value = viewer.layers["a"]
    user.until(lambda: f"Run will repair {100 * hot.mean():.2g}%" in panel.diagnosis.text())
    user.run(panel)
    marks = viewer.layers["a repaired defects"]
    assert_array_equal(marks.colormap.map(np.uint8([0, 1, 2])), [[0] * 4, [1, 0, 1, 1], [1, 0, 1, 1]])
    marks.visible, marks.brush_size = True, 7
    marks.paint((80, 80), 1)
    panel.damage.jobs["fill_gaps"].pickers["mask"].value = marks
    user.run(panel)
    assert marks.data.sum() > hot.sum() + 20
    assert_array_equal(viewer.layers[-2].data, nr.restore(image, mask=marks.data).image)


def test_shapes_mark_the_pixels_under_them(user, viewer):
    viewer.add_image(noisy_field((2, 60, 60)), scale=(1, 2, 2))
    shapes = viewer.add_shapes(ndim=3)
    shapes.add_rectangles([[[1, 19, 19], [1, 19, 41], [1, 31, 41], [1, 31, 19]]])
    shapes.add_lines([[[0, 80, 20], [0, 80, 100]]], edge_width=2)
    panel = user.open("Baselines")
    (
        panel.damage.jobs["fill_gaps"].pickers["mask"].value,
        panel.damage.jobs["repair"].fields["noise"].value,
    ) = shapes, "none"
    user.run(panel)
    expected = np.zeros((2, 60, 60), bool)
    expected[1, 10:16, 10:21] = expected[0, 40, 10:51] = True
    assert_array_equal(viewer.layers[-1].data, expected)


def test_psf_from_a_preset_or_a_layer(user, viewer, clean):
    image = nr.degrade(clean[:64, :64], psf=nr.psf.disk(2), salt_pepper=0.1)[0]
    kernel = viewer.add_image(nr.psf.disk(2))
    viewer.add_image(image)
    panel, expected = user.open("l0TV"), nr.restore(image, "l0tv", psf=nr.psf.disk(2), dtype="float32").image
    panel.damage.psf.layer.value = kernel
    for kind in "disk", "layer":
        panel.damage.psf.kind.value = kind
        user.run(panel)
        assert_array_equal(viewer.layers[-2].data, expected)


def test_alpha_multiscale_and_five_dimensions(user, viewer, noisy):
    panel, expected = user.open("IDT"), nr.restore(noisy, "idt").image
    alpha = np.where(np.eye(*noisy.shape), 9, 255).astype(np.uint8)
    for fourth, after in (noisy, expected), (alpha, alpha):
        viewer.add_image(np.dstack([noisy] * 3 + [fourth]), rgb=True)
        assert ("transparency" in panel.caution.text()) == (fourth is alpha)
        user.run(panel)
        assert_array_equal(viewer.layers[-2].data, np.dstack([expected] * 3 + [after]))
    assert viewer.layers[-2].rgb
    panel.image.value = viewer.add_image([noisy, noisy[::2, ::2]], multiscale=True)
    user.run(panel)
    assert_array_equal(viewer.layers[-2].data, expected)
    panel.image.value = viewer.add_image(np.tile(noisy, (2, 2, 2, 1, 1)))
    user.run(panel)
    assert_array_equal(viewer.layers[-2].data[1, 0, 1], expected)


def test_the_plane_on_screen_comes_first_and_sharpens_live(user, viewer, noisy, clean):
    viewer.add_image(da.from_array(np.tile(noisy, (6, 1, 1))), name="a")
    viewer.dims.set_current_step(0, 4)
    panel = user.open("l0TV")
    panel.form.fields["steps"].value = 100_000
    user.press(panel.run_button)
    running = viewer.layers["a l0TV (running)"]
    user.until(lambda: psnr(clean, running.data[4]) > 25)
    assert not running.data[[0, 1, 2, 3, 5]].any()
    assert running not in panel.image.choices


@pytest.mark.parametrize("ending", ["cancel", "delete source", "delete result", "close panel", "error"])
def test_no_ending_leaves_a_thread_or_a_half_done_layer(ending, user, viewer, noisy, monkeypatch):
    viewer.add_image(np.tile(noisy, (4, 4)), name="a")
    panel = user.open("l0TV")
    panel.form.fields["steps"].value = 100_000
    user.until(lambda: not panel.diagnosis.runner.busy)
    if ending == "error":
        monkeypatch.setattr(Worker, "restore", lambda *_: (_ for _ in ()).throw(RuntimeError("out of luck")))
    user.press(panel.run_button)
    user.until(lambda: panel.progress.value > 0 or ending == "error")
    {
        "cancel": lambda: user.press(panel.cancel_button),
        "delete source": lambda: viewer.layers.remove("a"),
        "delete result": viewer.layers.pop,
        "close panel": lambda: viewer.window.remove_dock_widget(panel),
        "error": lambda: user.until(lambda: "out of luck" in panel.status.text()),
    }[ending]()
    assert not panel.runner.busy
    user.until(lambda: not QThreadPool.globalInstance().activeThreadCount() and set(user.names()) <= {"a"})
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("restore")]
    if ending in ("cancel", "delete result", "error"):
        assert panel.run_button.enabled


def test_two_runs_at_once(user, viewer, noisy):
    viewer.add_image(noisy, name="a")
    panels = user.open("JSM"), user.open("OGS-Lp")
    for panel in panels:
        user.press(panel.run_button)
    assert "running" in panels[0].run_button.tooltip
    viewer.layers["a"].name = "renamed"
    user.until(lambda: not any(panel.runner.busy for panel in panels))
    assert_array_equal(viewer.layers["a JSM"].data, nr.restore(noisy, "jsm").image)
    assert_array_equal(viewer.layers["a OGS-Lp"].data, nr.restore(noisy, "ogs").image)
    assert panels[0].image.current_choice == "renamed"


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_large_result_fills_a_pyramid(on_disk, user, viewer, tmp_path, monkeypatch):
    monkeypatch.setattr(canvas, "_QUICK_PLANE", 100)
    monkeypatch.setattr(canvas, "_TOP_LEVEL", 64)
    monkeypatch.setattr(output, "_MOST_IN_MEMORY", 0 if on_disk else 2**30)
    image = with_hot_pixels(noisy_field((301, 203)))[0]
    viewer.add_image(da.from_array(image, 64), name="../a")
    panel = user.open("Restore")
    panel.disk.place.value, panel.damage.tile_size.value = tmp_path, 75
    user.press(panel.run_button)
    levels = viewer.layers[-1].data
    user.until(lambda: not panel.runner.busy)
    expected, result = nr.restore(image, tile_size=75), viewer.layers["../a repaired"]
    assert_array_equal(levels[2][:], expected.image[::4, ::4])
    assert result.multiscale == on_disk
    assert_array_equal(result.data[0][:] if on_disk else result.data, expected.image)
    if on_disk:
        path = tmp_path / "_a_repaired.zarr"
        assert str(path) in panel.status.text()
        assert_array_equal(zarr.open_array(path)[:], expected.image)
        assert nr.Recipe.load(f"{path}.recipe.json") == expected.recipe


def test_preview_matches_the_full_run_and_goes_away(user, viewer, clean):
    image = strike(np.tile(clean, (3, 4, 4)), "random_valued", 0.2)
    source = viewer.add_image(image, name="a", scale=(1, 2, 2), translate=(0, 50, 0))
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.zoom = 4
    panel = user.open("l0TV")
    panel.previewing.value = True
    for weight in 9, 0.5, 3:
        panel.form.fields["weight"].value = weight
        user.qtbot.wait(150)
    user.until(lambda: not panel.preview.pending)
    assert user.names() == ["a", "Preview"]
    preview = viewer.layers["Preview"]
    plane, top, left = np.rint(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    _, height, width = preview.data.shape
    assert (plane, top > 100, height < 120) == (2, True, True)
    assert_array_equal(
        preview.data[0],
        nr.restore(image[2], nr.L0TV(weight=3)).image[top : top + height, left : left + width],
    )
    panel.previewing.value = False
    assert user.names() == ["a"]


def test_the_convergence_plot(user, viewer, noisy, clean, tmp_path):
    reference = viewer.add_image(clean)
    viewer.add_image(noisy)
    panel = user.open("l0TV")
    panel.reference.value = reference
    panel.folds[2].button.click()
    user.run(panel)
    (_, steps, changes), (_, _, psnrs) = panel.plot.curves
    assert list(steps) == sorted(steps)
    assert changes[-1] < changes[1] / 3
    assert psnrs[-1] == pytest.approx(psnr(clean, viewer.layers[-2].data), abs=0.1)
    user.answer_dialog(tmp_path / "plot.svg")
    user.press(panel.plot.save_button)
    assert "PSNR" in (tmp_path / "plot.svg").read_text()


def test_recipes_travel_between_panels(user, viewer, noisy, clean, tmp_path):
    viewer.add_image(noisy)
    panel = user.open("l0TV")
    panel.form.fields["proximal"].value = 1.2345e-5
    (
        panel.damage.jobs["fill_gaps"].mode.value,
        panel.damage.jobs["fill_gaps"].fields["max_gap"].control.value,
    ) = "gaps", "3"
    user.run(panel)
    user.answer_dialog(tmp_path / "r.json")
    user.press(panel.save_button)
    recipe = nr.Recipe.load(tmp_path / "r.json")
    assert recipe == nr.restore(noisy, nr.L0TV(proximal=1.2345e-5), max_gap=3).recipe
    viewer.window.remove_dock_widget(panel)
    viewer.add_image(other := strike(clean, "random_valued", 0.1))
    user.press(user.open("IDT").load_button)
    panel = user.open("l0TV")
    for replay in False, True:
        panel.replay.value = replay
        user.run(panel)
        assert_array_equal(
            viewer.layers[-2].data, nr.restore(other, recipe if replay else recipe.afresh()).image
        )


def test_the_order_of_the_jobs_reaches_the_run_and_products_become_layers(user, viewer, random):
    movie = noisy_field((6, 96, 96)) * np.geomspace(1, 0.5, 6)[:, None, None] + random.normal(0, 40, 96)
    viewer.add_image(movie, name="movie")
    panel = user.open("Restore")
    for job in "destripe", "denoise", "correct_bleaching":
        panel.damage.jobs[job].tick.value = True
    panel.damage.order.value = "denoise, destripe"
    user.run(panel)
    user.look("order")
    keywords = {"stripes": "auto", "sigma": "auto", "bleaching": True}
    expected = nr.restore(movie, **keywords, order=["denoise", "destripe"]).image
    assert_array_equal(viewer.layers.selection.active.data, expected)
    assert not np.array_equal(expected, nr.restore(movie, **keywords).image)
    assert "movie denoised, destriped, bleach-corrected removed" in user.names()


def test_copy_as_python_gives_the_same_bits(user, viewer, noisy):
    viewer.add_image(noisy, name='it\'s\n"""; raise SystemExit #')
    marks = viewer.add_labels(np.eye(*noisy.shape, dtype=np.uint8))
    panel = user.open("JSM")
    (
        panel.damage.jobs["fill_gaps"].pickers["mask"].value,
        panel.damage.jobs["denoise"].tick.value,
        panel.form.fields["steps"].value,
    ) = (
        marks,
        True,
        3,
    )
    user.run(panel)
    marks.data[:] = 0
    user.press(panel.copy_button)
    exec(QApplication.clipboard().text(), scope := {})
    assert_array_equal(scope["result"].image, viewer.layers[-2].data)


def test_a_geotiffs_nodata_is_honoured_and_saving_keeps_its_place(user, viewer, tmp_path):
    scene = with_hot_pixels(noisy_field())[0].astype(np.int16)
    scene[::9, ::7] = -999
    profile = {"count": 1, "height": 160, "width": 160, "dtype": "int16", "nodata": -999, "crs": "EPSG:3577"}
    with rasterio.open(
        tmp_path / "in.tif", "w", transform=rasterio.Affine(25, 0, 9, 0, -25, 4), **profile
    ) as file:
        file.write(scene, 1)
    viewer.open(tmp_path / "in.tif", plugin="napari")
    user.run(user.open("Restore"))
    result, defects = viewer.layers[-2:]
    result.save(str(tmp_path / "out.tif"), plugin="napari-restore")
    defects.save(str(tmp_path / "mask.tif"), plugin="napari-restore")
    with rasterio.open(tmp_path / "in.tif") as before, rasterio.open(tmp_path / "out.tif") as after:
        assert after.meta == before.meta
        assert_array_equal(after.read(1), nr.restore(scene, nodata=-999).image)
        with rasterio.open(tmp_path / "mask.tif") as mask:
            assert (mask.crs, mask.transform) == (before.crs, before.transform)
    with pytest.raises(OSError, match="would replace an input"):
        result.save(str(tmp_path / "in.tif"), plugin="napari-restore")


def test_saving_a_plain_layer_keeps_its_scale(viewer, tmp_path):
    viewer.add_image(noisy_field((3, 20, 30)), scale=(2, 0.5, 0.25), units="um").save(
        str(tmp_path / "a.tif"), plugin="napari-restore"
    )
    pixels = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "a.tif"))["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == [2, 0.5, 0.25]


def test_deleting_the_preview_turns_it_off_and_the_window_may_close_on_one(user, viewer, noisy):
    viewer.add_image(noisy)
    panel = user.open("IDT")
    for delete in True, False:
        panel.previewing.value = True
        user.until(lambda: "Preview" in user.names())
        if delete:
            viewer.layers.remove("Preview")
            user.until(lambda: not panel.previewing.value)
    assert panel.image.choices == (viewer.layers[0],)


def test_a_comma_is_a_decimal_point_unless_that_is_unclear(user, clean):
    user.viewer.add_image(clean)
    panel = user.open("l0TV")
    weight = panel.form.fields["weight"].control
    weight.value = "0,125"
    assert panel.form.value.weight == 0.125
    panel.damage.black.value, panel.damage.white.value = "0", "65,535"
    assert panel.obstacle.text() == "White is unclear. Write 65535 or 65.535."
    assert not panel.run_button.enabled


def test_channels_survive_a_cancel_and_keep_their_own_recipes(user, viewer, in_folder):
    stack = noisy_field((2, 96, 96))
    channels = viewer.add_image(stack, channel_axis=0)
    panel = user.open("Restore")
    viewer.layers.selection = channels
    user.press(panel.run_button)
    user.press(panel.cancel_button)
    user.until(lambda: len(viewer.layers) == 2)
    user.save(panel, "both.tif")
    assert tifffile.imread("both.tif").shape == stack.shape

    results = []
    for layer, job in zip(channels, ("denoise", "destripe"), strict=True):
        viewer.layers.selection = [layer]
        panel.damage.jobs[job].tick.value = True
        user.run(panel)
        results.append(viewer.layers.selection.active)
    assert panel.outcome.isVisible()
    viewer.layers.selection = results
    user.save(panel, "apart.tif")
    assert [each.stripes for each in nr.Recipe.load("apart.tif.recipe.json").channels] == [None, "auto"]
    viewer.add_image(np.zeros((40, 40)))
    assert not panel.outcome.isVisible()
    assert "noise of" not in panel.diagnosis.text()


def test_opening_another_file_clears_what_was_said_of_the_last(user, tmp_path):
    tifffile.imwrite(tmp_path / "hot.tif", with_hot_pixels(noisy_field((5, 96, 96)))[0])
    tifffile.imwrite(tmp_path / "good.tif", noisy_field())
    panel = user.open("Restore")
    user.open_file(panel, tmp_path / "hot.tif")
    user.until(lambda: "hot or dead" in panel.damage.jobs["repair"].row.finding.text())
    user.run(panel)
    assert panel.counts.isVisible()
    user.open_file(panel, tmp_path / "good.tif")
    assert not panel.counts.isVisible()
    assert not panel.outcome.checks.text()
    user.until(lambda: "Run will change nothing" in panel.diagnosis.text())
    assert not panel.damage.jobs["repair"].row.finding.text()
