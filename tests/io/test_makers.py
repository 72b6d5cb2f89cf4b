"""What makers' files say of their optics, their pixels and their bands, and what must not be guessed."""

import json
from pathlib import Path
from types import SimpleNamespace as Fake
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
import zarr
from helpers import command, noisy_field
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore._io import registry
from napari_restore._io.vendors import leica_optics, nikon

pytestmark = pytest.mark.usefixtures("in_folder")
FIELD = noisy_field((2, 48, 48))


def metadata(name):
    return registry.read(Path(name)).metadata


def save_ome(channels, pixel='PhysicalSizeX="0.1" PhysicalSizeY="0.1"'):
    listed = "".join(
        f'<Channel ID="Channel:0:{k}" SamplesPerPixel="1" {each}/>' for k, each in enumerate(channels)
    )
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4" Immersion="Oil" '
        'NominalMagnification="100"/></Instrument><Image ID="Image:0"><ObjectiveSettings ID="Objective:0"/>'
        '<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="48" SizeY="48" SizeZ="1" '
        f'SizeT="1" SizeC="{len(channels)}" {pixel}>{listed}<TiffData/></Pixels></Image></OME>'
    )
    tifffile.imwrite("a.ome.tif", FIELD[: len(channels)], description=xml, metadata=None)


GREEN = 'EmissionWavelength="520"'


@pytest.mark.parametrize(
    ("channel", "kind"),
    [
        ('AcquisitionMode="MultiPhotonMicroscopy" ExcitationWavelength="920"', "two_photon"),
        ('AcquisitionMode="LaserScanningConfocalMicroscopy" ExcitationWavelength="920"', "two_photon"),
        ('AcquisitionMode="LaserScanningConfocalMicroscopy" ExcitationWavelength="488"', "confocal"),
        ('AcquisitionMode="SpinningDiskConfocal"', "spinning_disk"),
        ('AcquisitionMode="SPIM"', "light_sheet"),
    ],
)
def test_the_kind_of_microscope_is_read_and_written(channel, kind):
    save_ome([f"{GREEN} {channel}"])
    command("run a.ome.tif b.ome.zarr")
    command("run b.ome.zarr c.ome.tif")
    assert metadata("a.ome.tif").optics.kind == metadata("c.ome.tif").optics.kind == kind


def test_sted_asks_for_beads_and_another_model_draws_a_warning():
    save_ome([f'{GREEN} AcquisitionMode="STED"'])
    assert "beads" in command("run a.ome.tif b.tif --psf auto", 2).stderr
    assert "is STED" in command("run a.ome.tif b.tif --psf confocal:1.4,0.52,1.515").stderr


def test_a_physical_pinhole_is_converted_only_for_a_spinning_disk():
    save_ome([f'{GREEN} AcquisitionMode="SpinningDiskConfocal" PinholeSize="50"'])
    assert_allclose(metadata("a.ome.tif").optics.pinhole, 0.5 / (1.22 * 0.52 / 1.4), rtol=1e-3)
    save_ome([f'{GREEN} AcquisitionMode="LaserScanningConfocalMicroscopy" PinholeSize="50"'])
    assert "pinhole" in command("run a.ome.tif b.tif --psf auto", 2).stderr
    command("run a.ome.tif b.tif --psf auto:pinhole=1")


def test_a_brightfield_channel_is_left_as_it_is():
    save_ome([f'{GREEN} AcquisitionMode="WideField"', 'Name="Brightfield"'])
    assert "Brightfield" in command("run a.ome.tif b.ome.tif --psf auto --noise none").stderr
    sharp, bright = tifffile.imread("b.ome.tif")
    assert (sharp != FIELD[0]).mean() > 0.5
    assert_array_equal(bright, FIELD[1])


@pytest.mark.parametrize(("size", "unit"), [(1e5, "pm"), (1e-6, "dm"), (1e8, "fm"), (1e-4 / 0.0254, "thou")])
def test_every_unit_of_length_in_ome(size, unit):
    sizes = " ".join(f'PhysicalSize{axis}="{size}" PhysicalSize{axis}Unit="{unit}"' for axis in "XY")
    save_ome([f'{GREEN} AcquisitionMode="WideField"'], sizes)
    command("run a.ome.tif b.tif --psf auto")
    assert_allclose(nr.Recipe.load("b.tif.recipe.json").psf.voxel_size, 0.1)


def test_leica_s_airy_units_are_those_of_580_nm():
    image = ElementTree.fromstring(
        '<Element><Data><Image><Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition '
        'NumericalAperture="1.4" RefractionIndex="1.518" PinholeAiry="1"><Spectro><MultiBand Channel="1" '
        'LeftWorld="430" RightWorld="490"/></Spectro><DetectorList><Detector Channel="1" Name="HyD 1" '
        'IsActive="1"/><Detector Channel="100" Name="PMT Trans" IsActive="1"/></DetectorList>'
        "</ATLConfocalSettingDefinition></Attachment></Image></Data></Element>"
    )
    optics = leica_optics.of_image(image, 2)
    assert optics.of_channel(0).pinhole == pytest.approx(580 / 460, rel=1e-3)
    assert optics.transmitted == (None, "PMT Trans")


def test_an_nd2_from_a_camera_is_widefield():
    lens = Fake(modalityFlags=["fluorescence"], pinholeDiameterUm=None, objectiveMagnification=60)
    light = Fake(emissionLambdaNm=520, excitationLambdaNm=488, name="GFP")
    assert nikon._channel(Fake(microscope=lens, channel=light), 1.4)[:2] == ("widefield", 0.52)


@pytest.mark.parametrize(
    ("info", "kind"),
    [
        ("dObjectiveNA = 1.4\ndRefractIndex1 = 1.515\nModality = Widefield Fluorescence", "widefield"),
        (
            "HardwareSetting|ScannerSettingRecord|dblPinholeAiry = 1\n"
            "HardwareSetting|FilterSettingRecord|Numerical aperture (Obj.) = 1.4\n"
            "HardwareSetting|FilterSettingRecord|Refraction index = 1.515",
            "confocal",
        ),
    ],
)
def test_the_optics_in_the_text_that_bio_formats_leaves(info, kind):
    tifffile.imwrite("a.tif", FIELD[0], imagej=True, metadata={"Info": info})
    optics = metadata("a.tif").optics
    assert (optics.numerical_aperture, optics.refractive_index, optics.kind) == (1.4, 1.515, kind)


def test_envi_s_band_names_stay_and_its_old_layout_goes():
    Path("A.BSQ").write_bytes(bytes(16) + FIELD.astype("<u2").tobytes())
    Path("A.hdr").write_text(
        "ENVI\nsamples = 48\nlines = 48\nbands = 2\nheader offset = 16\ndata type = 12\ninterleave = bsq\n"
        "byte order = 0\nband names = {red, near infrared}\nwavelength = {660, 840}\n"
        "wavelength units = Nanometers\nread procedures = {old, older}\n"
    )
    command("run A.hdr b.img --noise none")
    command("run b.img c.img --noise none")
    assert metadata("c.img").channel_names == ("red", "near infrared")
    assert "procedures" not in Path("c.img.hdr").read_text()
    assert_array_equal(registry.read(Path("c.img")).pixels, FIELD)


def test_a_comma_in_a_band_s_name_does_not_shift_the_others():
    with rasterio.open(
        "a.gtif", "w", "GTiff", 48, 48, 2, "EPSG:4326", rasterio.Affine.scale(2), "uint16"
    ) as file:
        file.write(FIELD)
        file.descriptions = "red, edge", "nir"
    command("run a.gtif b.img --noise none")
    assert metadata("b.img").channel_names == ("red; edge", "nir")


def test_the_resolution_of_a_screen_is_no_pixel_size_and_frames_are_no_depth():
    tifffile.imwrite(
        "a.tif", noisy_field((5, 48, 48)), resolution=(72, 72), resolutionunit="inch", metadata=None
    )
    command("run a.tif b.ome.tif")
    assert (metadata("b.ome.tif").axes, dict(metadata("b.ome.tif").steps)) == ("TYX", {})


def test_bytes_in_an_mrc_file_are_unsigned_if_its_statistics_are():
    ramp = np.arange(256, dtype="u1").reshape(16, 16)
    with mrcfile.new("a.mrc", ramp.view("i1")) as file:
        file.header.dmin, file.header.dmax, file.header.dmean = 0, 255, 127.5
    assert_array_equal(registry.read(Path("a.mrc")).pixels, ramp)


def test_a_vrt_may_lie_in_a_folder_whose_name_starts_with_vsi():
    Path("vsingh").mkdir()
    Path("other").mkdir()
    tifffile.imwrite("vsingh/a.tif", FIELD[0])
    rasterio.shutil.copy(Path("vsingh/a.tif").absolute(), "other/a.vrt", driver="VRT")
    assert "/vsingh" in Path("other/a.vrt").read_text()
    assert_array_equal(np.squeeze(registry.read(Path("other/a.vrt")).pixels), FIELD[0])


def test_the_window_of_ome_zarr_spans_the_data():
    save_ome(['Name="GFP"', 'Name="RFP"'])
    command("run a.ome.tif b.ome.zarr --dtype float32")
    attributes = json.dumps(dict(zarr.open("b.ome.zarr").attrs))
    (window, _) = (json.loads(part[: part.index("}") + 1]) for part in attributes.split('"window": ')[1:])
    assert FIELD[0].min() <= window["start"] < FIELD[0].mean() < window["end"] <= FIELD[0].max()


@pytest.mark.parametrize(
    ("images", "extra"),
    [
        ([f"ZStep_{z}/plate_A01_s1_w1" for z in (1, 2)], "ZStep_0/plate_A01_s1_w1"),
        ([f"plate_A01_T0001F001L01A01Z0{z}C01" for z in (1, 2)], "DC_DCAM#1_CAM3"),
    ],
)
def test_projections_and_calibration_frames_are_no_planes(images, extra):
    for name, plane in zip([*images, extra], [*FIELD, FIELD.max(axis=0)], strict=True):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(f"in/{name}.tif", plane)
    assert "are left out" in command("run in a.ome.tif --stack --noise none").stderr
    assert metadata("a.ome.tif").axes == "ZYX"
    assert_array_equal(tifffile.imread("a.ome.tif"), FIELD)


def test_metamorph_s_pixel_size_outranks_its_dot_an_inch():
    values = {"state": ("bool", "on"), "x": ("float", 1.37), "y": ("float", 1.37), "units": ("string", "um")}
    own = "".join(
        f'<prop id="spatial-calibration-{k}" type="{t}" value="{v}"/>' for k, (t, v) in values.items()
    )
    text = (
        f'<MetaData><prop id="Description" type="string" value="a"/><PlaneInfo>{own}</PlaneInfo></MetaData>'
    )
    tags = {"resolution": (1, 1), "resolutionunit": "inch", "software": "MetaSeries", "metadata": None}
    tifffile.imwrite("a.tif", FIELD[0], description=text, **tags)
    assert metadata("a.tif").steps["X"] == (1.37, "µm")
