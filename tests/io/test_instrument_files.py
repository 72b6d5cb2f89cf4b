"""What instruments deliver.

No library writes ND2, CZI or LIF, so here those three are tested against fakes of their readers' interfaces.
"""

import struct
import sys
from pathlib import Path
from types import SimpleNamespace as Fake
from xml.etree import ElementTree

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore._io.tiff import tiff_write

pytestmark = pytest.mark.usefixtures("in_folder", "either_way")


class FakeFile(Fake):
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def close(self):
        pass


def install(monkeypatch, name, ending, **members):
    monkeypatch.setitem(sys.modules, name, Fake(**members))
    Path(f"a.{ending}").write_bytes(b"")


def ome_of(path):
    return tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]


def test_nd2_positions_are_series(monkeypatch):
    pixels = noisy_field((3, 2, 2, 40, 48))
    volume = Fake(axesCalibration=(0.2, 0.2, 1), axesCalibrated=(True, True, False))
    channels = [Fake(channel=Fake(name=name, color=(0, 255, 0)), volume=volume) for name in ("GFP", "b")]
    file = FakeFile(
        sizes=dict(zip("TPCYX", pixels.shape, strict=True)),
        dtype=pixels.dtype,
        metadata=Fake(channels=channels),
        attributes=Fake(sequenceCount=6),
        experiment=[Fake(type="XYPosLoop", parameters=Fake(points=[Fake(name="A1"), Fake(name="B2")]))],
        read_frame=pixels.reshape(6, 2, 40, 48).__getitem__,
    )
    install(monkeypatch, "nd2", "nd2", ND2File=lambda _: file)
    assert "B2" in command("run a.nd2 b.ome.tif", 2).stderr
    command("run a.nd2 b.ome.tif --series B2")
    assert_array_equal(tifffile.imread("b.ome.tif"), pixels[:, 1])
    assert (ome_of("b.ome.tif")["PhysicalSizeX"], ome_of("b.ome.tif")["Channel"][0]["Name"]) == (0.2, "GFP")


def test_czi_tiles_are_joined(monkeypatch):
    pixels = noisy_field((2, 40, 96))

    def subblock(z, left):
        values = pixels[None, z, :, left : left + 48, None]
        return Fake(
            axes="ZYX0",
            start=(z, -7, 100 + left, 0),
            shape=values.shape,
            stored_shape=values.shape,
            dtype="<u2",
            compression=0,
            mosaic_index=left,
            file_part=0,
            data_segment=lambda: Fake(data=lambda: values, directory_entry=Fake(compression=0)),
        )

    xml = '<a><Scaling><Items><Distance Id="X"><Value>3e-7</Value></Distance></Items></Scaling></a>'
    file = FakeFile(
        metadata=lambda: xml, subblock_directory=[subblock(z, x) for z in (1, 0) for x in (0, 48)]
    )
    install(monkeypatch, "czifile", "czi", CziFile=lambda _: file, czifile=Fake(DECOMPRESS={}))
    monkeypatch.setitem(sys.modules, "czifile.czifile", Fake())
    assert "joined" in command("run a.czi b.ome.tif").stderr
    assert_array_equal(tifffile.imread("b.ome.tif"), pixels)
    assert ome_of("b.ome.tif")["PhysicalSizeX"] == pytest.approx(0.3)


def test_lif_becomes_ome_zarr(monkeypatch):
    pixels = noisy_field((4, 2, 40, 48))
    image = Fake(
        path="Series001",
        shape=pixels.shape,
        dtype=pixels.dtype,
        dims="ZCYX",
        is_flim=False,
        frames=Fake(frame_dims="YX"),
        frame=lambda **at: pixels[at["Z"], at["C"]],
        coords={"Z": 2e-6 * np.arange(4), "Y": 1e-7 * np.arange(40), "X": 1e-7 * np.arange(48)},
        xml_element=ElementTree.Element("Element"),
    )
    install(monkeypatch, "liffile", "lif", LifFile=lambda _: FakeFile(images=[image]))
    command("run a.lif b.ome.zarr")
    group = zarr.open_group("b.ome.zarr")
    assert_array_equal(group["0"][...], pixels.swapaxes(0, 1))
    level = group.attrs.get("ome", group.attrs)["multiscales"][0]["datasets"][0]
    assert level["coordinateTransformations"][0]["scale"] == pytest.approx([1, 2, 0.1, 0.1])


def test_a_missing_library_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    Path("a.nd2").write_bytes(b"")
    assert "[formats]" in command("run a.nd2 b.ome.tif", 2).stderr


def test_mrc_keeps_its_headers_and_gets_new_statistics():
    pixels = with_hot_pixels(noisy_field((3, 64, 64)))[0]
    with mrcfile.new("a.mrc", pixels) as file:
        file.voxel_size = 1.5, 1.5, 4
        file.set_extended_header(np.frombuffer(b"tilt" * 64, "V1"))
    command("run a.mrc b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert_array_equal(file.data, nr.restore(pixels).image)
        assert (file.voxel_size.z, file.extended_header.tobytes()) == (4, b"tilt" * 64)
        assert file.header.dmax == file.data.max()


def test_scaled_fits_changes_only_its_defects():
    pixels, hot = with_hot_pixels(noisy_field((96, 96)))
    image = fits.ImageHDU(pixels.astype("i2"), name="SCI")
    image.header.update(BSCALE=0.3, BZERO=11.1, OBJECT="M31")
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(), image, table]).writeto("a.fits", checksum=True)
    command("run a.fits b.fits")
    with fits.open("b.fits", do_not_scale_image_data=True) as file:
        assert_array_equal(file["SCI"].data != pixels, hot)
        assert (file["SCI"].header["BSCALE"], file["SCI"].header["OBJECT"]) == (0.3, "M31")
        assert file["SCI"].verify_checksum() != 0  # It is right, or absent.
        assert file[2].data["a"].tolist() == [1, 2]


def test_a_virtual_hdf5_dataset_never_writes_to_its_sources():
    pixels = with_hot_pixels(noisy_field((2, 64, 64)))[0]
    with h5py.File("frames.h5", "w") as file:
        file["data"] = pixels
    layout = h5py.VirtualLayout(pixels.shape, pixels.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "data", pixels.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("entry/data", layout)
        file["entry/angles"] = [0, 90]
    before = Path("frames.h5").read_bytes()
    command("run a.h5 b.h5")
    assert Path("frames.h5").read_bytes() == before
    with h5py.File("b.h5") as file:
        assert_array_equal(file["entry/data"], nr.restore(pixels).image)
        assert file["entry/angles"][1] == 90
    assert "input" in command("run a.h5 frames.h5 --overwrite", 2).stderr
    Path("frames.h5").unlink()
    assert "frames.h5" in command("run a.h5 c.h5", 2).stderr


def test_imagej_with_negative_spacing_and_its_own_unit():
    metadata = {"axes": "ZYX", "spacing": -0.5, "unit": "micron"}
    tifffile.imwrite("a.tif", noisy_field((3, 40, 40)), imagej=True, resolution=(4, 4), metadata=metadata)
    assert "direction of z" in command("run a.tif b.ome.tif").stderr
    assert [ome_of("b.ome.tif")[f"PhysicalSize{axis}"] for axis in "XZ"] == [0.25, 0.5]


def test_imagej_too_large_for_tiff_is_written_as_imagej_does(monkeypatch):
    monkeypatch.setattr(tiff_write, "_CLASSIC", 100)
    tifffile.imwrite("a.tif", pixels := noisy_field((3, 40, 40)), imagej=True, metadata={"axes": "ZYX"})
    command("run a.tif b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.is_bigtiff, len(file.pages)) == (False, 1)
        assert_array_equal(file.asarray(), pixels)


def test_a_stack_with_a_description_keeps_its_shape():
    tifffile.imwrite("a.tif", noisy_field((2, 5, 32, 32)), description="mine", metadata={"axes": "TZYX"})
    command("run a.tif b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.pages.first.description) == ("TZYX", "mine")


OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def ome_xml(times, data="<TiffData/>"):
    return (
        f'{OME} UUID="urn:uuid:9"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
        f'Type="uint16" SizeX="40" SizeY="40" SizeC="1" SizeZ="1" SizeT="{times}">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{data}</Pixels></Image></OME>'
    )


def test_an_ome_set_with_a_companion_is_one_image():
    Path("in").mkdir()
    pixels, entry = noisy_field((2, 40, 40)), '<UUID FileName="t{0}.ome.tif">urn:uuid:{0}</UUID>'
    data = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1">{entry.format(t)}</TiffData>' for t in (0, 1)
    )
    Path("in/set.companion.ome").write_text(ome_xml(2, data))
    for t, plane in enumerate(pixels):
        pointer = (
            f'{OME} UUID="urn:uuid:{t}">'
            '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/></OME>'
        )
        tifffile.imwrite(f"in/t{t}.ome.tif", plane, description=pointer, metadata=None)
    assert "input" in command("run in/t0.ome.tif in/t1.ome.tif --overwrite", 2).stderr
    command("run in out")
    assert [path.name for path in Path("out").glob("*.tif")] == ["t0.ome.tif"]
    assert_array_equal(tifffile.imread("out/t0.ome.tif"), pixels)


def test_absurd_claims_are_refused():
    tifffile.imwrite("a.ome.tif", noisy_field((40, 40)), description=ome_xml(10**8), metadata=None)
    assert "planes" in command("run a.ome.tif b.tif", 2).stderr
    zarr.create_array("a.zarr", shape=(4, 2**36), dtype="u1", chunks=(4, 1024))
    assert str(2**36) in command("run a.zarr b.zarr", 2).stderr


def test_a_file_that_is_only_unsupported_is_not_called_damaged():
    head = struct.pack(
        "<4sI4s4sIHHIIHH4sI", b"RIFF", 136, b"WAVE", b"fmt ", 16, 7, 1, 8000, 8000, 1, 8, b"data", 100
    )
    Path("a.wav").write_bytes(head + bytes(100))
    said = command("run a.wav b.wav", 2).stderr
    assert "not supported" in said
    assert "damaged" not in said
