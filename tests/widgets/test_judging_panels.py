"""Simulate damage, Compare, Sweep and Evaluate."""

import csv

import numpy as np
import pytest
from helpers import psnr, strike
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from scipy import ndimage
from sensors import specimen
from skimage.metrics import structural_similarity

import napari_restore as nr

BOX = [[19.5, 29.5], [19.5, 109.5], [89.5, 109.5], [89.5, 29.5]]


def column(table, number):
    return [table.item(row, number).text() for row in range(table.rowCount())]


def test_simulate_restore_evaluate(user, viewer, clean, tmp_path):
    viewer.add_image(clean, name="a")
    simulate = user.open("Simulate damage")
    simulate.form.fields["random_valued"].value = 0.05
    user.run(simulate)
    damaged, truth = nr.degrade(clean, salt_pepper=0.1, random_valued=0.05)
    assert_array_equal(viewer.layers["a damaged"].data, damaged)
    user.run(user.open("l0TV"))
    result, found = viewer.layers[-2:]
    result.name = "=1+1"

    panel = user.open("Evaluate")
    panel.truth.value, panel.found.value = viewer.layers["a damaged truth"], found
    panel.residual.value = panel.ssim.value = True
    both = (truth & (found.data > 0)).sum()
    assert f"precision {both / found.data.sum():.1%}, recall {both / truth.sum():.1%}" in user.run(panel)
    assert column(panel.table, 1) == [f"{psnr(clean, image):.2f}" for image in (result.data, damaged)]
    residual = viewer.layers["=1+1 residual"]
    assert_array_equal(residual.data, result.data - clean.astype(float))
    assert sum(residual.contrast_limits) == 0
    expected = structural_similarity(
        clean, result.data, gaussian_weights=True, use_sample_covariance=False, full=True
    )[1]
    assert_allclose(viewer.layers["=1+1 SSIM"].data, expected, atol=1e-5)

    user.answer_dialog(tmp_path / "table.csv")
    user.press(panel.table.save_button)
    best = next(csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
    assert best["layer"] == "'=1+1"
    assert float(best["fsim"]) == nr.compare(clean, result.data)["fsim"]


def test_evaluate_a_region_of_a_colour_image(user, viewer, clean):
    colour = np.dstack([clean] * 3)
    viewer.add_image(colour, rgb=True, name="clean")
    viewer.add_image(image := strike(colour, "mixed", 0.1), rgb=True)
    panel = user.open("Evaluate")
    panel.region.value, panel.residual.value = viewer.add_shapes([BOX]), True
    user.run(panel)
    assert panel.table.entries[0][1]["psnr"] == pytest.approx(
        psnr(colour[20:90, 30:110], image[20:90, 30:110])
    )
    assert_allclose(viewer.layers[-1].translate, (20, 30))


def test_compare_sorts_shows_flips_and_tiles(user, viewer, clean):
    reference = viewer.add_image(clean, visible=False)
    viewer.add_image(image := strike(clean, "random_valued", 0.2), name="a")
    panel = user.open("Compare")
    panel.reference.value = reference
    assert user.run(panel).startswith("Auto is best")
    for title, figures, layer in panel.table.entries:
        assert_array_equal(layer.data, nr.restore(image, title.lower()).image)
        assert figures["psnr"] == pytest.approx(psnr(clean, layer.data))
        assert figures["changed"] == np.count_nonzero(layer.data != image)
    panel.table.sortByColumn(1, Qt.SortOrder.AscendingOrder)
    assert column(panel.table, 1) == sorted(column(panel.table, 1), key=float)

    first = panel.table.visualItemRect(panel.table.item(0, 0)).center()
    user.qtbot.mouseClick(panel.table.viewport(), Qt.MouseButton.LeftButton, pos=first)
    worst = f"a {column(panel.table, 0)[0]}"
    for expected in [worst], ["a"], [worst]:
        assert user.visible() == expected
        user.qtbot.keyClick(viewer.window._qt_viewer, Qt.Key.Key_F, Qt.KeyboardModifier.ShiftModifier)
    user.press(panel.grid_button)
    assert viewer.canvas.grid.enabled
    assert len(user.visible()) == 5


@pytest.mark.parametrize("kind", ["salt_pepper", "random_valued"])
def test_the_self_test_ranks_as_the_clean_image_would(kind, user, viewer, clean):
    source = viewer.add_image(strike(clean, kind, 0.2), scale=(1, 1), rotate=0)
    panel = user.open("Compare")
    panel.region.value, panel.ticks["l0tv"].value = viewer.add_shapes([BOX]), False
    assert "With no reference" in user.run(panel)
    truth = {title: psnr(clean[20:90, 30:110], layer.data) for title, _, layer in panel.table.entries}
    assert column(panel.table, 0) == sorted(truth, key=truth.get, reverse=True)
    assert_allclose(viewer.layers[-1].data_to_world((0, 0)), source.data_to_world((20, 30)))


def test_sweep_stacks_plots_and_adopts(user, viewer, clean):
    reference = viewer.add_image(clean, scale=(2, 3), rotate=10)
    source = viewer.add_image(image := strike(clean, "random_valued", 0.3), scale=(2, 3), rotate=10)
    panel = user.open("Sweep")
    panel.reference.value = reference
    panel.first.value, panel.last.value, panel.count.value = "0.2", "20", "3"
    user.run(panel)
    stack, ((_, weights, scores),) = viewer.layers[-1], panel.plot.curves
    assert weights == [0.2, 2, 20]
    assert_array_equal(stack.data, [nr.restore(image, nr.L0TV(weight=weight)).image for weight in weights])
    assert_allclose(scores, [psnr(clean, plane) for plane in stack.data])
    assert_allclose(stack.data_to_world((1, 5, 7))[1:], source.data_to_world((5, 7)))
    assert viewer.dims.current_step[0] == 1
    user.press(panel.adopt_button)
    solver = user.open("l0TV")
    assert (solver.form.value, solver.image.value) == (nr.L0TV(weight=2), source)


def test_drawing_in_an_empty_region_enables_the_button(user, clean):
    user.viewer.add_image(clean)
    shapes, panel = user.viewer.add_shapes(name="box"), user.open("Compare")
    panel.region.value = shapes
    assert "box is empty" in panel.obstacle.text()
    shapes.add_rectangles(np.array([[5, 5], [40, 40]]))
    assert panel.run_button.enabled


def test_sweep_and_adopt_keep_the_solvers_blur(user, viewer, clean):
    image = nr.degrade(clean[:64, :64], psf=nr.psf.disk(2), salt_pepper=0.1)[0]
    viewer.add_image(image)
    solver = user.open("l0TV")
    solver.damage.psf.kind.value = "disk"
    panel = user.open("Sweep")
    panel.first.value, panel.last.value, panel.count.value = "0.01", "0.1", "2"
    user.run(panel)
    swept = viewer.layers[-1].data
    assert_array_equal(
        swept[0], nr.restore(image, nr.L0TV(weight=0.01), psf=nr.psf.disk(2), dtype="float32").image
    )
    shown = swept[viewer.dims.current_step[0]]
    user.press(panel.adopt_button)
    user.run(solver)
    assert_array_equal(viewer.layers[-2].data, shown)
    user.until(lambda: panel.parent() in viewer.window._qt_window.tabifiedDockWidgets(solver.parent()))


def test_evaluate_takes_a_raw_image_for_no_reference_and_fits_a_long_exposure(user, viewer, random):
    light = 20 + 200 * specimen(random, 128)
    viewer.add_image(raw := random.poisson(light), name="raw")
    viewer.add_image(ndimage.gaussian_filter(1.0 * raw, 6), name="blurred")
    viewer.add_image(nr.restore(raw, sigma="auto").image, name="denoised")
    panel = user.open("Evaluate")
    assert "only an estimate" in user.run(panel)
    assert panel.table.item(0, 0).text() == "denoised"
    panel.image.value = viewer.add_image(30 * light, name="long exposure")
    assert "gains differ" in user.run(panel)
    assert [panel.table.item(row, 0).text() for row in (0, 1)] == ["denoised", "raw"]


def test_compare_takes_every_job_and_names_no_winner_among_one(user, viewer, random):
    viewer.add_image(
        image := random.poisson(200 * specimen(random, 96) + 50) + random.normal(0, 30, 96), name="a"
    )
    panel = user.open("Compare")
    panel.damage.jobs["destripe"].tick.value = True
    assert "nothing to rank" in user.run(panel)
    assert np.array_equal(viewer.layers["a Auto"].data, nr.restore(image, stripes="auto").image)
