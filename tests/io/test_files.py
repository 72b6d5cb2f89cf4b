"""Files through the command line, read back with other libraries."""

import json
import struct
import wave

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.io import wavfile

import napari_restore as nr
from napari_restore._io.gdal import geo

pytestmark = pytest.mark.usefixtures("in_folder")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def hot(*shape):
    return with_hot_pixels(noisy_field(shape))[0]


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "options",
    [
        {
            "metadata": None,
            "description": "my notes",
            "resolution": (12.5, 8),
            "resolutionunit": "CENTIMETER",
        },
        {"byteorder": ">", "bigtiff": True, "metadata": {"axes": "TCYX", "stain": "DAPI"}},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zstd", "tile": (32, 48), "byteorder": ">"},
        {
            "imagej": True,
            "byteorder": ">",
            "resolution": (4, 4),
            "metadata": {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdef")},
        },
        {
            "ome": True,
            "metadata": {"axes": "CZYX", "PhysicalSizeX": 0.2, "Channel": {"Name": ["GFP µ", "b", "c"]}},
        },
    ],
    ids=["plain", "shaped", "strips", "tiles", "imagej", "ome"],
)
def test_tiff_keeps_its_metadata(options):
    image = hot(3, 2, 70, 90)
    tifffile.imwrite("in.tif", image, photometric="minisblack", **options)
    command("run in.tif out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert_array_equal(
            after.asarray(), nr.restore(before.asarray(), nr.Recipe.load("out.tif.recipe.json")).image
        )
        assert after.asarray().max() < 2000
        for name in "byteorder", "is_bigtiff", "imagej_metadata", "shaped_metadata":
            assert getattr(after, name) == getattr(before, name)
        for name in "resolution", "resolutionunit", "compression":
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
        assert after.series[0].axes == before.series[0].axes
        if before.is_ome:
            old, new = (tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"] for tiff in (before, after))
            assert new == old
        else:
            assert after.pages[0].description == before.pages[0].description


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_geotiff_with_eight_bands(interleave):
    scene = hot(8, 60, 80).astype(np.int16)
    scene[:, 20:23] = scene[:, :, :15] = -999
    profile = {"count": 8, "height": 60, "width": 80, "dtype": "int16", "nodata": -999, **PLACE}
    with rasterio.open("in.tif", "w", interleave=interleave, compress="deflate", **profile) as file:
        file.write(scene)
        file.descriptions, file.scales, file.offsets = [f"bänd {k}" for k in range(8)], [0.01] * 8, [-2] * 8
    command("run in.tif out.tif --max-gap 4 --defects mask.tif")
    with (
        rasterio.open("in.tif") as before,
        rasterio.open("out.tif") as after,
        rasterio.open("mask.tif") as mask,
    ):
        expected = nr.restore(scene, nodata=-999, max_gap=4, channel_axis=0)
        assert_array_equal(after.read(), expected.image)
        assert_array_equal(mask.read(), expected.defects)
        for name in "meta", "descriptions", "scales", "offsets":
            assert getattr(after, name) == getattr(before, name)
        assert (mask.crs, mask.transform, mask.nodata) == (before.crs, before.transform, None)


def write_scene(pixels, **options):
    with rasterio.open(
        "in.tif",
        "w",
        count=1,
        height=len(pixels),
        width=pixels.shape[1],
        dtype=pixels.dtype,
        **PLACE,
        **options,
    ) as file:
        file.write(pixels, 1)


def test_nan_is_missing_whatever_the_tag_says():
    scene = noisy_field().astype(float)
    scene[50:53] = np.nan
    write_scene(scene, nodata=32768)
    command("run in.tif out.tif --max-gap 3")
    assert np.isfinite(tifffile.imread("out.tif")).all()


def test_a_georeference_is_never_lost_in_silence(monkeypatch):
    write_scene(noisy_field(), PROFILE="BASELINE", TFW="YES")
    command("run in.tif mid.zarr")
    command("run mid.zarr out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform) == tuple(PLACE.values())
    assert "cannot hold the georeference" in command("run out.tif out.png").stderr
    monkeypatch.setattr(geo, "has_rasterio", lambda: False)
    assert "'geo' extra" in command("run in.tif bare.tif").stderr


def test_several_series_need_a_choice():
    with tifffile.TiffWriter("in.ome.tif") as tiff:
        for size in 40, 50:
            tiff.write(noisy_field((size, size)), metadata={"PhysicalSizeX": size})
    assert "--series" in command("run in.ome.tif out.ome.tif", 2).stderr
    command("run in.ome.tif out.ome.tif --series 1")
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert [series.shape for series in tiff.series] == [(50, 50)]
        assert 'PhysicalSizeX="50"' in tiff.ome_metadata


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_metadata_and_gains_a_pyramid(version):
    image = hot(2, 600, 70)
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": n, "type": "space", "unit": "micrometer"} for n in "yx"),
    ]
    level = {"path": "full", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.5, 0.5]}]}
    ngff = {
        "multiscales": [{"axes": axes, "datasets": [level]}],
        "omero": {"channels": [{"label": "a"}, {"label": "b"}]},
    }
    group = zarr.create_group(
        "in.zarr", zarr_format=version, attributes=ngff if version == 2 else {"ome": ngff}
    )
    group.create_array("full", data=image)
    command("run in.zarr out.zarr")
    out = zarr.open_group("out.zarr", mode="r")
    written = out.attrs if version == 2 else out.attrs["ome"]
    assert (out.metadata.zarr_format, written["omero"], written["multiscales"][0]["axes"]) == (
        version,
        ngff["omero"],
        axes,
    )
    scales = [
        level["coordinateTransformations"][0]["scale"] for level in written["multiscales"][0]["datasets"]
    ]
    assert scales == [[1, 0.5, 0.5], [1, 1, 1], [1, 2, 2]]
    assert_array_equal(out["0"][:], nr.restore(image).image)
    assert_array_equal(out["1"][:], out["0"][:].reshape(2, 300, 2, 35, 2).mean(axis=(2, 4)).round())
    command("run in.zarr out.ome.tif")
    pixels = tifffile.xml2dict(tifffile.tiffcomment("out.ome.tif"))["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeY"], [channel["Name"] for channel in pixels["Channel"]]) == (0.5, ["a", "b"])


def test_colour_goes_to_ome_zarr_with_its_channels_first():
    image = np.moveaxis(hot(3, 60, 70), 0, -1)
    tifffile.imwrite("in.tif", image, photometric="rgb")
    command("run in.tif out.ome.zarr")
    assert_array_equal(
        zarr.open("out.ome.zarr/0")[:], np.moveaxis(nr.restore(image, channel_axis=-1).image, -1, 0)
    )


def test_plain_zarr_keeps_its_attributes():
    zarr.create_array("in.zarr", data=hot(50, 60), attributes={"by": "me"}, dimension_names=["y", "x"])
    command("run in.zarr out.zarr")
    out = zarr.open_array("out.zarr")
    assert (out.attrs["by"], out.metadata.dimension_names) == ("me", ("y", "x"))
    assert out[:].max() < 2000


def test_png_with_16_bits_and_alpha(tmp_path):
    image = np.ascontiguousarray(np.moveaxis(hot(4, 60, 70), 0, -1))
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(image))
    command("run in.png out.png")
    restored = imagecodecs.imread("out.png")
    assert_array_equal(restored[..., :3], nr.restore(image[..., :3], channel_axis=-1).image)
    assert_array_equal(restored[..., 3], image[..., 3])


def test_png_keeps_its_palette_and_resolution():
    indices = np.tile(np.arange(60, dtype=np.uint8) // 6, (40, 1))
    picture = Image.fromarray(np.where(np.arange(2400).reshape(40, 60) == 1234, 10, indices).astype(np.uint8))
    picture.putpalette([value for k in range(10) for value in (k, 2 * k, 3 * k)] + [255] * 3)
    picture.save("in.png", dpi=(254, 254))
    command("run in.png out.png --noise hot_pixels")
    with Image.open("out.png") as out:
        assert (out.getpalette(), out.info["dpi"]) == (picture.getpalette(), (254, 254))
        assert_array_equal(out, indices)


@pytest.mark.usefixtures("either_way")
def test_npy_in_fortran_order_and_big_endian():
    np.save("in.npy", image := np.asfortranarray(hot(2, 50, 60).astype(">f4")))
    command("run in.npy out.npy")
    assert np.load("out.npy").dtype == image.dtype
    assert_array_equal(np.load("out.npy"), nr.restore(image).image)


@pytest.mark.parametrize("width", [2, 3])
def test_wav_keeps_its_rate_and_depth(width):
    tone = (2**29 * np.sin(np.arange(8000) / 9)).astype("<i4")
    clicked = np.where(np.arange(8000) == 4321, 2**31 - 1, tone).astype("<i4")
    with wave.open("in.wav", "wb") as file:
        file.setparams((1, width, 22050, 0, "NONE", ""))
        file.writeframes(clicked.view("u1").reshape(-1, 4)[:, -width:].tobytes())
    command("run in.wav out.wav --method idt")
    with wave.open("out.wav") as file:
        assert (file.getframerate(), file.getsampwidth()) == (22050, width)
    assert np.abs(wavfile.read("out.wav")[1] * (2.0**16 if width == 2 else 1) - tone).max() < 2**23


@pytest.mark.parametrize("name", ["a.tif", "stack.tif", "a.png", "a.npy", "a.jpg", "a.wav"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_a_truncated_file_gets_a_message(name, share, tmp_path):
    image, path = noisy_field(), tmp_path / name
    with tifffile.TiffWriter("stack.tif") as tiff:
        for _ in range(5):
            tiff.write(image, metadata=None)
    tifffile.imwrite("a.tif", image, compression="zlib")
    np.save("a.npy", image)
    wavfile.write("a.wav", 8000, image.ravel().astype("i2"))
    for suffix in "png", "jpg":
        Image.fromarray(image.astype("u1")).save(f"a.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert f"Cannot read {name}" in command(f"run {name} out.npy", 2).stderr
    assert not list(tmp_path.glob("out*"))


def test_an_absurd_header_gets_a_message(tmp_path):
    tifffile.imwrite("in.tif", noisy_field(), metadata=None)
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        for name in "ImageWidth", "ImageLength":
            tiff.pages[0].tags[name].overwrite(300_000)
    zarr.create_array("in.zarr", shape=(10**9, 10**9), chunks=(64, 64), dtype="u1")
    png = bytearray(imagecodecs.png_encode(noisy_field()))
    png[16:24] = struct.pack(">II", 10**6, 10**6)
    (tmp_path / "in.png").write_bytes(png)
    for name in "in.tif", "in.zarr", "in.png":
        assert "Cannot read" in command(f"run {name} out.zarr", 2).stderr


def test_zarr_output_states_its_format_version():
    np.save("in.npy", noisy_field())
    command("run in.npy out.zarr --nodata 7")
    assert zarr.open_array("out.zarr").attrs["napari_restore"].items() >= {"version": 1, "nodata": 7}.items()
    assert json.loads(command("run out.zarr again.npy --json").stdout)[0]["notes"]


def test_a_files_own_nodata_outranks_a_recipes():
    write_scene(noisy_field(), nodata=0)
    nr.Recipe(nodata=600).save("recipe.json")
    command("run in.tif out.tif --recipe recipe.json")
    with rasterio.open("out.tif") as file:
        assert file.nodata == nr.Recipe.load("out.tif.recipe.json").nodata == 0


def test_a_damaged_chunk_gets_a_message(tmp_path):
    zarr.create_array("in.zarr", data=noisy_field(), chunks=(80, 80))
    (tmp_path / "in.zarr/c/1/1").write_bytes(b"rubbish")
    assert "may be damaged" in command("run in.zarr out.zarr", 1).stderr
    assert not list(tmp_path.glob("out*"))
