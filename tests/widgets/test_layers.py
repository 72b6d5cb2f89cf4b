"""What a layer says of itself: read from a file, changed by hand, placed in the world, and saved."""

import numpy as np
import pytest
import rasterio
import tifffile
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_restore as nr
from napari_restore._widgets.layers import reader

pytestmark = pytest.mark.usefixtures("in_folder")
GRID = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)


def write_scene(path, bands=1):
    scene = with_hot_pixels(noisy_field((bands, 90, 120)))[0].astype(np.int16)
    scene[:, :, :20] = -999
    profile = {"count": bands, "height": 90, "width": 120, "dtype": "int16", "nodata": -999}
    with rasterio.open(path, "w", crs="EPSG:32633", transform=GRID, **profile) as file:
        file.write(scene)
    return scene


def test_nodata_is_clear_and_bands_save_as_one_file(user, viewer):
    scene, panel = write_scene("in.tif", 3), user.open("Restore")
    user.open_file(panel, "in.tif")
    low, high = viewer.layers[0].contrast_limits
    opacity = viewer.layers[0].colormap.map((np.array([-999, scene[0, :, 20:].min()]) - low) / (high - low))[
        :, 3
    ]
    assert opacity.tolist() == [0, 1]
    user.run(panel)
    user.save(panel, "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.nodata) == (GRID, -999)
        assert_array_equal(file.read(), nr.restore(scene, nodata=-999, channel_axis=0).image)


@pytest.mark.parametrize("plugin", ["napari", "napari-restore"])
def test_a_crop_of_a_layer_keeps_its_place_on_the_map(plugin, user, viewer):
    write_scene("in.tif")
    panel = user.open("Restore")
    (layer,) = viewer.open("in.tif", plugin=plugin)
    layer.data = layer.data[30:70, 10:90]
    user.save(panel, "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.nodata) == (GRID * rasterio.Affine.translation(10, 30), -999)


def test_a_drawn_region_is_restored_and_saved_where_it_lies(user, viewer):
    scene, panel = write_scene("in.tif")[0], user.open("Restore")
    user.open_file(panel, "in.tif")
    corners = [viewer.layers[0].data_to_world(each) for each in ((19.5, 39.5), (59.5, 99.5))]
    panel.scope.value, panel.region.value = (
        "region",
        viewer.add_shapes([corners], units=viewer.layers[0].units),
    )
    user.run(panel)
    assert viewer.layers[0].visible
    user.save(panel, "out.tif")
    with rasterio.open("out.tif") as file:
        assert file.transform == GRID * rasterio.Affine.translation(40, 20)
        assert_array_equal(file.read(1), nr.restore(scene, nodata=-999).image[20:60, 40:100])


def test_this_plane_alone(user, viewer):
    stack = np.stack([with_hot_pixels(noisy_field(seed=k), seed=k + 9)[0] for k in range(4)])
    viewer.add_image(stack, name="a", scale=(3, 1, 1))
    viewer.dims.set_current_step(0, 2)
    panel = user.open("Restore")
    panel.scope.value = "plane"
    user.run(panel)
    assert_array_equal(viewer.layers["a repaired"].data, nr.restore(stack).image[2:3])
    assert viewer.layers["a repaired"].translate[0] == 6


def test_the_layer_wins_over_its_file(user, viewer):
    stack = with_hot_pixels(noisy_field((3, 40, 50)))[0]
    tifffile.imwrite(
        "in.ome.tif", stack, metadata={"axes": "ZYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    )
    panel = user.open("Restore")
    user.open_file(panel, "in.ome.tif")
    layer = viewer.layers[0]
    layer.data, layer.axis_labels = layer.data // 2, ("t", "y", "x")
    layer.units, layer.scale = ("s", "um", "um"), (5, 0.3, 0.3)
    user.run(panel)
    user.press(panel.copy_button)
    exec(QApplication.clipboard().text(), scope := {})
    assert_array_equal(scope["result"].image, nr.restore(stack // 2).image)
    user.save(panel, "out.ome.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("out.ome.tif"))["OME"]["Image"]["Pixels"]
    assert (pixels["SizeT"], pixels["TimeIncrement"], pixels["PhysicalSizeX"]) == (3, 5, 0.3)


def test_masks_fill_where_they_are_seen(user, viewer):
    viewer.add_image(noisy_field((40, 30, 40)), name="a")
    coarse = np.zeros((20, 10, 10), np.uint8)
    coarse[5, 2, 3] = 1
    panel, expected = user.open("Baselines"), np.zeros((2, 40, 30, 40), bool)
    panel.damage.jobs["repair"].tick.value = False
    labels = viewer.add_labels(coarse, scale=(3, 3, 3), translate=(1, 1, 11))
    upright = viewer.add_shapes(
        [[[9.5, 7, 4.5], [9.5, 7, 8.5], [12.5, 7, 8.5], [12.5, 7, 4.5]]], shape_type="polygon"
    )
    expected[0, 15:18, 6:9, 19:22] = expected[1, 10:13, 7, 5:9] = True
    for mask, marks in zip((labels, upright), expected, strict=True):
        panel.damage.jobs["fill_gaps"].pickers["mask"].value = mask
        user.run(panel)
        assert_array_equal(viewer.layers[-1].data, marks)


def test_bands_last_are_restored_in_the_planes_shown(user, viewer):
    cube = np.dstack([with_hot_pixels(noisy_field(seed=k), seed=k + 9)[0] for k in range(7)])
    viewer.add_image(cube, name="a")
    viewer.dims.order = 2, 0, 1
    user.run(user.open("Restore"))
    expected = nr.restore(np.moveaxis(cube, 2, 0)).image
    assert_array_equal(np.moveaxis(viewer.layers["a repaired"].data, 2, 0), expected)


def test_a_series_is_chosen_and_a_bad_file_gets_one_sentence(user, viewer, tmp_path, monkeypatch):
    with tifffile.TiffWriter("two.ome.tif") as file:
        for name, size in ("left", 30), ("right", 40):
            file.write(noisy_field((size, size)), metadata={"Name": name})
    panel = user.open("Restore")
    assert "holds 2 images" in user.open_file(panel, "two.ome.tif")
    panel.files.series.value = 1
    user.until(lambda: user.names() == ["two left", "two right"])
    assert_array_equal(viewer.layers[1].data, noisy_field((40, 40)))

    (tmp_path / "bad.tif").write_text("no image")
    user.until(lambda: not panel.runner.busy)
    said = [user.open_file(panel, "bad.tif")]
    monkeypatch.setattr(reader, "show_error", said.append)
    assert not viewer.open("bad.tif", plugin="napari-restore")
    assert said[0] == said[1] or "bad.tif" in said[1]
    assert "bad.tif" in said[0]
    assert "\n" not in said[0]


def test_a_folder_runs_resumes_and_opens_as_the_commands_would(user, viewer, tmp_path):
    (tmp_path / "in").mkdir()
    scenes = [write_scene(f"in/{name}.tif")[0] for name in ("scene_1", "scene_2")]
    (tmp_path / "in/scene_3.tif").write_text("no image")
    panel = user.open("Restore")
    panel.folder.button.click()
    panel.folder.source.value, panel.folder.target.value = tmp_path / "in", tmp_path / "out"
    assert user.run(panel, panel.folder.start_button) == "2 restored, 0 done before, 1 failed."
    assert user.run(panel, panel.folder.start_button) == "0 restored, 2 done before, 1 failed."
    assert sorted(row[0] for row in panel.folder.rows) == ["scene_1.tif", "scene_2.tif", "scene_3.tif"]
    assert sorted(panel.folder.table.item(row, 0).text() for row in range(3)) == [
        "…1.tif",
        "…2.tif",
        "…3.tif",
    ]
    panel.scroll_area.ensureWidgetVisible(panel.folder.table)
    user.look("folder")
    command("run in/scene_1.tif a.tif")
    (layer,) = viewer.open("out", plugin="napari-restore")
    assert layer.data.shape == (2, *scenes[0].shape)
    assert_array_equal(layer.data[0], tifffile.imread("a.tif"))
    assert layer.metadata["nodata"] == -999
    assert_allclose(layer.scale[1:], 30)


def test_stripes_that_were_taken_away_are_a_layer(user, viewer):
    striped = noisy_field() + np.random.default_rng(5).normal(0, 40, 160)
    viewer.add_image(striped, name="a")
    panel = user.open("Restore")
    user.until(lambda: "would help" in panel.damage.jobs["destripe"].tick.text)
    assert "Run will" in panel.diagnosis.text()
    panel.damage.jobs["destripe"].tick.value = True
    assert "Run will" not in panel.diagnosis.text()
    user.run(panel)
    assert user.names() == ["a", "a destriped", "a destriped removed"]
    assert_allclose(viewer.layers[2].data, striped - nr.restore(striped, stripes="auto").image, atol=1e-3)
