"""Files as their formats allow them, and outputs that the formats' own libraries accept."""

import shutil
from pathlib import Path
from types import SimpleNamespace as Fake

import h5py
import mrcfile
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal
from scipy.io import netcdf_file
from vendor_files import write_czi, write_lif, write_nd2

import napari_restore as nr
from napari_restore._io import registry, units
from napari_restore._io.vendors import nikon

pytestmark = pytest.mark.usefixtures("in_folder")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 4e5, 0, -30, 5e6)}


def read(name, series=None):
    picture = registry.read(Path(name), series)
    return np.asarray(picture.pixels[...]), picture.metadata


def geotiff(name, pixels, **options):
    bands = pixels.reshape(-1, *pixels.shape[-2:])
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(name, "w", **{"driver": "GTiff"} | PLACE | size | options, dtype=pixels.dtype) as file:
        file.write(bands)


@pytest.mark.parametrize("compression", [0, 2, 5, 6])
def test_czi_in_each_lossless_compression_and_in_two_files(compression, either_way):
    planes = noisy_field((2, 24, 32))
    Path("in").mkdir()
    second = write_czi(Path("in/a(1).czi"), [({"T": 1}, planes[1])], compression, part=1)
    write_czi(Path("in/a.czi"), [({"T": 0}, planes[0])], compression, elsewhere=second)
    command("run in out --noise none")
    assert [path.name for path in Path("out").glob("*.tif")] == ["a.czi.ome.tif"]
    assert_array_equal(tifffile.imread("out/a.czi.ome.tif"), planes)
    Path("in/a(1).czi").unlink()
    assert "a(1).czi is missing" in command("run in/a.czi b.tif", 2).stderr


def test_a_light_sheet_czi_keeps_every_plane_in_its_place():
    planes = noisy_field((2, 3, 2, 2, 24, 32))
    write_czi(
        Path("a.czi"),
        [(dict(zip("ZCTI", at[::-1], strict=True)), planes[at]) for at in np.ndindex(2, 3, 2, 2)],
    )
    command("run a.czi b.ome.tif --noise none")
    pixels, metadata = read("b.ome.tif")
    assert_array_equal(pixels.transpose([metadata.axes.index(axis) for axis in "QTCZYX"]), planes)


def test_lif_channels_are_named_for_the_dyes_of_active_detectors():
    planes = noisy_field((3, 2, 24, 32))
    bands = "".join(
        f'<MultiBand Channel="{k}" DyeName="Leica/{dye}"/>' for k, dye in enumerate(["DAPI", "x", "Cy5"])
    )
    off = '<DetectorList><Detector Channel="1" IsActive="0"/></DetectorList>'
    write_lif(Path("a.lif"), planes.shape, planes, f"<Setting>{off}<Spectro>{bands}</Spectro></Setting>")
    pixels, metadata = read("a.lif")
    assert_array_equal(pixels, planes)
    assert metadata.channel_names == ("DAPI", "Cy5")


def test_an_nd2_time_lapse_keeps_its_pixels_and_its_steps(either_way):
    planes = noisy_field((3, 24, 32))
    write_nd2(Path("a.nd2"), planes.shape, planes)
    command("run a.nd2 b.ome.tif --noise none")
    found, metadata = read("b.ome.tif")
    assert_array_equal(found, planes)
    assert (metadata.steps["X"], metadata.steps["T"]) == ((0.11, "µm"), (2000, "ms"))


def test_nd2_colour_is_stored_blue_first_and_phases_have_a_time_step(monkeypatch):
    stored = noisy_field((24, 32, 3))
    pixels = nikon.Nd2Pixels(Path("a.nd2"), {"Y": 24, "X": 32, "S": 3}, stored.dtype, 0)
    monkeypatch.setattr(pixels, "open", lambda: Fake(read_frame=lambda _: stored, close=lambda: None))
    assert_array_equal(pixels[...], stored[..., ::-1])

    def steps(*periods):
        phases = [Fake(periodMs=each, periodDiff=Fake(avg=each + 1)) for each in periods]
        loop = Fake(type="NETimeLoop", parameters=Fake(periods=phases))
        return nikon._steps(Fake(metadata=Fake(channels=[]), experiment=[loop]))

    assert (steps(500, 500), steps(500, 2000)) == ({"T": (501, "ms")}, {})


def test_imaris_is_cropped_to_its_size():
    volumes = noisy_field((2, 3, 24, 32))
    with h5py.File("a.ims", "w") as file:
        for channel, volume in enumerate(volumes):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {channel}")
            group["Data"] = np.pad(volume, ((0, 1), (0, 8), (0, 0)))
            for axis, size in zip("ZYX", volume.shape, strict=True):
                group.attrs[f"ImageSize{axis}"] = np.array(list(str(size)), "S1")
        file.create_group("DataSetInfo/Image").attrs["ExtMax0"] = np.array(list("16"), "S1")
    pixels, metadata = read("a.ims")
    assert_array_equal(pixels, volumes)
    assert (metadata.axes, metadata.steps) == ("CZYX", {"X": (0.5, "µm")})


def ome(uuid, *images):
    parts = (
        f'<Image ID="Image:{k}"><StageLabel Name="Pos{k}"/><Pixels ID="Pixels:{k}" DimensionOrder="XYZCT" '
        f'Type="uint16" SizeX="32" SizeY="24" SizeZ="1" SizeC="1" SizeT="{times}" PhysicalSizeX="{k + 1}">'
        f'<Channel ID="Channel:{k}:0" SamplesPerPixel="1"/>{data}</Pixels></Image>'
        for k, (times, data) in enumerate(images)
    )
    return (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}">{"".join(parts)}</OME>'
    )


def linked(name, uuid):
    return 1, f'<TiffData><UUID FileName="{name}">{uuid}</UUID></TiffData>'


def save_ome(name, pixels, xml):
    tifffile.imwrite(name, pixels, description=xml, metadata=None, photometric="minisblack")


def test_each_file_of_a_folder_gives_its_own_position_whatever_it_was_called():
    planes = noisy_field((3, 24, 32))
    Path("in").mkdir()
    for k in 0, 1:
        save_ome(
            f"in/p{k}.ome.tif",
            planes[k],
            ome(f"u{k}", linked("p0.ome.tif", "u0"), linked("p1.ome.tif", "u1")),
        )
    save_ome("in/a.ome.tif", planes[2], ome("u2", (1, "<MetadataOnly/>"), linked("p1.ome.tif", "u2")))
    command("run in out --noise none")
    for name, plane, size in zip(("p0", "p1", "a"), planes, (1, 2, 2), strict=True):
        pixels, metadata = read(f"out/{name}.ome.tif")
        assert_array_equal(pixels, plane)
        assert metadata.steps["X"][0] == size


def test_positions_stay_images_of_their_own_and_are_no_neighbours():
    planes = noisy_field((3, 4, 24, 32))
    with tifffile.TiffWriter("a.ome.tif", ome=False) as file:
        file.write(
            planes, description=ome("u", *[(3, "")] * 4), metadata={"axes": "TRYX"}, photometric="minisblack"
        )
    command("run a.ome.tif b.ome.tif --sigma auto --dtype float32")
    alone = nr.restore(planes[:, 2], sigma="auto", dtype="float32").image
    with tifffile.TiffFile("b.ome.tif", is_shaped=False) as file:
        assert [series.axes for series in file.series] == ["TYX"] * 4
        # The positions share the camera's noise level, and nothing else.
        assert np.std(file.series[2].asarray() - alone) < 0.05 * np.std(planes[:, 2] - alone)
        assert 'Name="Pos3"' in file.ome_metadata


def test_a_stopped_acquisition_draws_a_note(either_way):
    planes = noisy_field((4, 24, 32))
    save_ome("a.ome.tif", planes, ome("u", (10, '<TiffData IFD="0" PlaneCount="10"/>')))
    assert "only 4 of the 10" in command("run a.ome.tif b.ome.tif --noise none").stderr
    assert_array_equal(tifffile.imread("b.ome.tif")[:4], planes)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_stack_with_one_directory(imagej, either_way):
    planes = with_hot_pixels(noisy_field((5, 24, 32)))[0]
    tifffile.imwrite("a.tif", planes, truncate=True, imagej=imagej, metadata={"axes": "TYX"})
    assert "Note" not in command("run a.tif b.tif").stderr
    assert_array_equal(tifffile.imread("b.tif"), nr.restore(planes).image)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_four_planes_are_no_rgba():
    planes = noisy_field((4, 64, 64))
    planes[:, 9, 9] = 60000
    tifffile.imwrite("a.tif", planes, photometric="rgb", planarconfig="separate")
    command("run a.tif b.tif")
    assert tifffile.imread("b.tif").max() < 60000


def test_a_folder_names_what_it_cannot_read_and_spares_its_own_mask():
    Path("in").mkdir()
    for name in "a.tif", "b.svs":
        tifffile.imwrite(f"in/{name}", noisy_field((32, 32)))
    tifffile.imwrite("in/quality.tif", np.eye(32, dtype="u1"))
    Path("in/c.oib").touch()
    notes = command("run in out --mask in/quality.tif").stderr
    assert all(name in notes for name in ("c.oib", "quality.tif"))
    assert sorted(path.name for path in Path("out").glob("*.tif")) == ["a.tif", "b.svs.ome.tif"]


@pytest.mark.parametrize("spelling", ["\\u00C5", "\u212b", "Angstroms", "A", "ångström"])
def test_imagej_spells_angstrom_in_many_ways(spelling):
    assert units.symbol(spelling) == "Å"


def test_overviews_class_names_and_attribute_tables_are_kept():
    geotiff("a.tif", np.repeat(np.uint8([1, 2]), 2**15).reshape(256, 256), tiled=True)
    with rasterio.open("a.tif", "r+") as file:
        file.build_overviews([8, 32])
    columns = "".join(
        f"<FieldDefn><Name>{n}</Name><Type>0</Type><Usage>{u}</Usage></FieldDefn>"
        for n, u in (("Count", 1), ("Code", 0))
    )
    table = f"<GDALRasterAttributeTable>{columns}<Row><F>32768</F><F>77</F></Row></GDALRasterAttributeTable>"
    names = "<CategoryNames><Category>Forêt</Category></CategoryNames>"
    Path("a.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{names}{table}</PAMRasterBand></PAMDataset>', "utf-8"
    )
    assert not command("run a.tif b.tif").stderr
    side = Path("b.tif.aux.xml").read_text("utf-8")
    assert ["Forêt" in side, "77" in side, "32768" in side] == [True, True, False]
    with rasterio.open("b.tif") as file:
        assert file.overviews(1) == [8, 32]
    assert "class names" in command("run a.tif b.npy").stderr


def netcdf(pixels, coordinates, **attributes):
    with netcdf_file("a.nc", "w") as file:
        for (name, (values, unit)), size in zip(coordinates.items(), pixels.shape, strict=True):
            file.createDimension(name, size)
            if values is not None:
                axis = file.createVariable(name, "f8", (name,))
                axis[:], axis.units = values, unit
        variable = file.createVariable("v", pixels.dtype, tuple(coordinates))
        variable[:] = pixels
        for name, value in attributes.items():
            setattr(variable, name, value)


def test_netcdf_keeps_its_rows_its_times_and_both_kinds_of_missing_data(either_way):
    pixels = noisy_field((3, 24, 32)).astype("i2")
    pixels[0, 2, 3], pixels[1, 4, 5] = -1, -2
    axes = {"time": ([0, 1, 9], "days since 2020-01-01"), "y": (None, ""), "x": (None, "")}
    netcdf(pixels, axes, _FillValue=np.int16(-1), missing_value=np.int16(-2))
    found, metadata = read("a.nc")
    assert_array_equal(found, np.maximum(pixels, -1))
    assert (metadata.axes, metadata.times, metadata.nodata) == ("TYX", (0, 1, 9), -1)


def test_hdf5_links_and_scales_follow_a_result_of_another_type():
    with h5py.File("a.nxs", "w") as file:
        file["entry/data"] = file.create_dataset(
            "detector/data", data=with_hot_pixels(noisy_field((64, 64)))[0]
        )
        file["entry/data"].attrs["_FillValue"] = np.uint16(0)
        file["x"] = np.arange(64.0)
        file["x"].make_scale()
        file["entry/data"].dims[1].attach_scale(file["x"])
    command("run a.nxs b.nxs --dtype float32")
    with h5py.File("b.nxs") as file:
        data = file["entry/data"]
        assert data == file["detector/data"]
        assert (data.dtype, data.attrs["_FillValue"].dtype, data.dims[1][0].name) == ("f4", "f4", "/x")
        assert [file[link] for link, _ in file["x"].attrs["REFERENCE_LIST"]] == [data]
    Path("c.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(64))
    assert "HDF4, which is not supported" in command("diagnose c.hdf", 2).stderr


def test_xarray_opens_a_result_of_another_type_and_its_times_are_read():
    times = np.array(["2020-01-01", "2020-01-03", "2020-01-11"], "datetime64[ns]")
    data = xr.Dataset({"v": (("time", "y", "x"), noisy_field((3, 24, 32)).astype("i2"))}, {"time": times})
    data.to_zarr("a.zarr", zarr_format=3, consolidated=False, encoding={"v": {"_FillValue": -9}})
    assert read("a.zarr")[1].times == (0, 2, 10)
    command("run a.zarr v.zarr --dtype float32")
    shutil.rmtree("a.zarr/v")
    Path("v.zarr").rename("a.zarr/v")
    assert xr.open_zarr("a.zarr", consolidated=False).v.encoding["_FillValue"] == -9


def test_out_is_known_for_the_input_however_its_path_is_spelt():
    zarr.create_array("a.zarr", data=noisy_field((24, 32)))
    with pytest.raises(ValueError, match="the input itself"):
        nr.restore(zarr.open_array("a.zarr"), out=zarr.open_array(Path("a.zarr").resolve(), mode="r+"))


@pytest.mark.parametrize("dtype", ["uint32", "int32", "int64", "uint64", "float32", "float64"])
def test_every_writer_is_valid_for_every_type(dtype):
    planes = with_hot_pixels(noisy_field((3, 32, 32)))[0]
    expected = nr.restore(planes, dtype=dtype).image
    tifffile.imwrite("j.tif", planes, imagej=True, metadata={"axes": "TYX", "finterval": 2})
    tifffile.imwrite("o.ome.tif", planes, metadata={"axes": "TYX"}, compression="zlib", predictor=True)
    for name in "j.tif", "o.ome.tif":
        command(f"run {name} out-{name[0]}.tif --dtype {dtype}")
        with tifffile.TiffFile(f"out-{name[0]}.tif") as file:
            assert_array_equal(file.asarray(), expected, strict=True)
            assert not file.is_imagej or dtype == "float32"
            assert not file.is_ome or not dtype.endswith("int64")
    fits.writeto("a.fits", planes, fits.Header({"DATAMIN": 0, "DATAMAX": int(planes.max())}))
    command(f"run a.fits b.fits --dtype {dtype}")
    with fits.open("b.fits") as file:
        file.verify("exception")
        assert (file[0].header["DATAMIN"], file[0].header["DATAMAX"]) == (
            file[0].data.min(),
            file[0].data.max(),
        )


def test_a_time_lapse_is_no_mrc_volume():
    tifffile.imwrite("a.tif", noisy_field((3, 24, 32)), imagej=True, metadata={"axes": "TYX"})
    command("run a.tif b.mrc")
    assert mrcfile.validate("b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.is_image_stack()


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_envi_keeps_its_wavelengths_and_bad_bands(interleave, either_way):
    cube = noisy_field((5, 24, 32))
    geotiff("a.img", cube, driver="ENVI", interleave=interleave, nodata=7)
    lists = {"wavelength": "{400, 410, 420, 430, 440}", "bbl": "{1, 1, 0, 1, 1}"}
    with Path("a.hdr").open("a") as header:
        header.writelines(f"{key} = {value}\n" for key, value in lists.items())
    assert not command("run a.hdr b.img --noise none --dtype float32").stderr
    with rasterio.open("b.img") as file:
        assert_array_equal(file.read(), cube)
        assert (file.transform, file.nodata, file.tags(ns="ENVI")["interleave"]) == (
            PLACE["transform"],
            7,
            interleave,
        )
        assert file.tags(ns="ENVI").items() >= lists.items()
    assert "partial" not in Path("b.img.hdr").read_text()
    assert "wavelengths" in command("run a.img c.npy").stderr


@pytest.mark.parametrize(
    "source",
    [
        "/vsicurl/http://example.invalid/a.tif",
        "WMS:https://example.invalid",
        "//example.invalid/a.tif",
        "inner.vrt",
    ],
)
def test_a_vrt_is_read_unless_it_points_to_the_network(source):
    geotiff("a.tif", pixels := noisy_field((24, 32)))
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    assert_array_equal(read("a.vrt")[0], pixels)
    text = Path("a.vrt").read_text()
    Path("inner.vrt").write_text(text.replace(">a.tif<", ">/vsis3/bucket/a.tif<"))
    Path("b.vrt").write_text(text.replace(">a.tif<", f">{source}<"))
    assert "points to the network" in command("diagnose b.vrt", 2).stderr
