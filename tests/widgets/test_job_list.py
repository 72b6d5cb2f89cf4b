"""What the Restore panel offers, follows and says."""

import numpy as np
import pytest
import tifffile
from helpers import noisy_field

from napari_restore._cli.console import in_flags
from napari_restore._widgets.forms.words import for_panel


def shown(panel):
    return [name for name, job in panel.damage.jobs.items() if job.row.isVisibleTo(panel)]


def test_a_lone_micrograph_is_offered_no_radar_and_no_motion(user, viewer):
    viewer.add_image(noisy_field())
    panel = user.open("Restore")
    assert shown(panel) == [
        "repair",
        "flat_field",
        "destripe",
        "fill_gaps",
        "denoise",
        "deconvolve",
        "subtract_background",
    ]
    user.press(panel.damage.basic.more_button)
    assert len(shown(panel)) == 13
    user.look("all-jobs")
    panel.damage.jobs["despeckle"].tick.value = True
    user.press(panel.damage.basic.more_button)
    assert "despeckle" in shown(panel)


def test_advised_jobs_are_shown_and_ticked_with_their_values(user, viewer):
    viewer.open_sample("napari-restore", "radar")
    panel = user.open("Restore")
    user.until(lambda: panel.damage.basic.advised_button.enabled)
    assert "despeckle" in shown(panel)
    user.press(panel.damage.basic.advised_button)
    assert panel.recipe(panel.source()).speckle == "dB"
    assert not panel.damage.basic.advised_button.enabled


def test_shapes_that_come_and_go_after_a_run_leave_the_image_as_it_was(user, viewer):
    source = viewer.add_image(noisy_field())
    panel = user.open("Restore")
    user.run(panel)
    result = viewer.layers.selection.active
    viewer.add_shapes()
    assert panel.image.value is source
    viewer.layers.remove_selected()
    assert panel.image.value is source
    viewer.layers.selection.active = source
    viewer.layers.selection.active = result
    assert "second time" in panel.caution.text()


def test_channels_are_named_by_what_differs(user, viewer, in_folder):
    labels = {
        "a_long_name_of_a_file": ["c:1/2 z:1/45 - image #1", "c:2/2 z:1/45 - image #1"],
        "b": ["well A1 GFP", "well A1 RFP"],
    }
    for name, own in labels.items():
        facts = {"axes": "CYX", "Labels": own}
        tifffile.imwrite(f"{name}.tif", noisy_field((2, 32, 32)), imagej=True, metadata=facts)
        viewer.open(f"{name}.tif", plugin="napari-restore")
    assert user.names() == ["a_long_na… 1", "a_long_na… 2", "b GFP", "b RFP"]


def test_dots_an_inch_that_differ_stretch_no_image(viewer, in_folder):
    tifffile.imwrite("a.tif", noisy_field(), resolution=(300, 75), resolutionunit="inch")
    assert np.ptp(viewer.open("a.tif", plugin="napari-restore")[0].scale) == 0


@pytest.mark.parametrize(
    ("python", "flags", "panel"),
    [
        ('Or try noise="cosmic_rays".', 'Or try --noise "cosmic_rays".', 'Or set "Kind" to Cosmic rays.'),
        ("Then pass repeats=True.", "Then pass --repeats.", 'Then tick "Repeats".'),
        (
            "Name it as register_channel.",
            "Name it as --register-channel.",
            'Name it as "Measure in channel".',
        ),
        ("Leave sigma out.", "Leave --sigma out.", 'Leave "Noise (sigma)" empty.'),
    ],
)
def test_a_warning_names_the_keyword_the_flag_or_the_control(python, flags, panel):
    assert (in_flags(python), for_panel(python)) == (flags, panel)


def test_traces_follow_an_undone_stroke_and_the_chosen_channel(user, viewer):
    movie = noisy_field((2, 4, 48, 48)) * np.array([1, 3], "u2").reshape(2, 1, 1, 1)
    viewer.layers.selection = viewer.add_image(movie, channel_axis=0, name=["a", "b"])
    panel = user.open("Restore")
    user.run(panel)
    traces, labels = panel.profile, viewer.add_labels(np.eye(48, dtype="u1"))
    traces.button.setChecked(True)
    traces.shapes.value = labels
    user.until(lambda: traces.plot.curves)
    labels.paint((8, 30), 9)
    user.until(lambda: len(traces.plot.curves) == 4)
    labels.undo()
    user.until(lambda: len(traces.plot.curves) == 2)
    traces.channel.value = 1
    user.until(lambda: "of b" in traces.plot.curves[0][0])
    np.testing.assert_allclose(traces.plot.curves[0][2], movie[1].diagonal(0, 1, 2).mean(axis=1))
