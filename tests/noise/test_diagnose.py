import numpy as np
import pytest
from helpers import noisy_field, strike, with_hot_pixels
from skimage import data

import napari_restore as nr
from napari_restore._simulate import samples


@pytest.mark.parametrize("density", [0.02, 0.3, 0.9])
@pytest.mark.parametrize("kind", ["salt_pepper", "random_valued", "mixed"])
def test_kind_and_density(kind, density):
    found = nr.diagnose(strike(data.coins(), kind, density).astype(np.uint16) * 16)
    assert found.noise == kind
    assert found.density == pytest.approx(density, abs=0.005, rel=0.08)
    assert found.channels[0].bit_depth == 12


def test_noise_and_its_gain(random):
    assert nr.diagnose(random.normal(500, 7, (300, 300))).channels[0].sigma == pytest.approx(7, rel=0.05)
    assert nr.diagnose(3 * noisy_field((384, 384))).channels[0].gain == pytest.approx(3, rel=0.3)


def test_each_channel_has_its_own_report():
    image = np.stack([noisy_field(), with_hot_pixels(noisy_field())[0]]).astype(np.float32)
    image[0, :40] = np.nan
    found = nr.diagnose(image, channel_axis=0)
    assert [channel.noise for channel in found.channels] == ["none", "hot_pixels"]
    assert found.channels[0].missing == 0.25
    assert found.channels[1].density == pytest.approx(0.005, rel=0.2)
    sensor, damage, run = str(found).splitlines()
    assert sensor.startswith("Photon counts, from ")
    assert damage.startswith("Found hot or dead pixels, in channel 1. 12% of the pixels are missing")
    share = nr.restore(image, channel_axis=0).defects.mean()
    assert run == f"Run will repair {100 * share:.2g}% of the pixels, and leave the rest."


def test_dark_saturated_and_empty_areas_are_not_salt_and_pepper(random):
    image = data.coins().copy()
    image[:80] = np.clip(random.normal(0, 2, (80, 384)), 0, None)
    image[150:200, 100:250], image[:, -60:] = 255, 0
    assert nr.diagnose(image).density < 1e-4
    restored = nr.restore(strike(image, "salt_pepper", 0.3)).image
    assert restored[155:195, 105:245].min() >= 250
    assert restored[:, -55:].max() <= 5


def test_the_sample_is_bounded():
    class Endless:
        shape, dtype, read = (10**6, 10**6), np.dtype("u2"), 0

        def __getitem__(self, index):
            block = noisy_field(tuple(part.stop - part.start for part in index))
            self.read += block.size
            return block

    assert nr.diagnose(image := Endless()).noise == "none"
    assert 0 < image.read < 2 * 10**6


def test_clicks_in_a_signal(random):
    tone = np.sin(np.arange(20_000) / 9) + random.normal(0, 1e-3, 20_000)
    assert nr.diagnose(tone).noise == "none"
    tone[50::500] += 0.5
    assert nr.diagnose(tone).density == pytest.approx(0.002, rel=0.1)


def test_what_one_plane_of_many_shows_is_no_advice():
    """Fibres in one tile of tissue look like stripes, and the texture of another like speckle."""
    tiles = samples.shaded()[1]
    assert any(nr.diagnose(tile).channels[0].advice for tile in tiles)
    assert [each.operation for each in nr.diagnose(tiles).channels[0].advice] == ["illumination"]


@pytest.mark.parametrize("seed", range(4))
def test_very_dense_random_values_are_found_in_a_busy_image(seed):
    assert nr.diagnose(strike(data.gravel(), "random_valued", 0.88, seed)).noise == "random_valued"
