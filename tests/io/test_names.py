"""How the names of files give their axes."""

import itertools
import random
from pathlib import Path

import pytest

from napari_restore._io.names import order as names
from napari_restore._io.names.conventions import CONVENTIONS

GUID = "E78EB128-BD0D-4D94-A6AD-3FF28BB1B1"


def each(template, *values):
    """The names for all combinations of the `values`, in the order that they are to be read in."""
    return [template.format(*combination) for combination in itertools.product(*values)]


def read(stems, is_placed=False, **keywords):
    paths = [Path("in", f"{stem}.tif") for stem in stems]
    order = names.order_of(random.Random(0).sample(paths, len(paths)), "YX", is_placed, **keywords)
    return order, [path and path.relative_to("in").with_suffix("").as_posix() for path in order.paths]


BY_MAKER = [
    ("Operetta", each("r01c0{}f01p0{}-ch{}sk{}fk1fl1", "12", "123", "12", "12"), "RZCT", None),
    ("CellVoyager", each("p_D05_T000{0}F00{1}L01A0{2}Z01C0{2}", "12", "123", "12"), "TRC", None),
    (
        "ImageXpress",
        [f"{x}{GUID}{k:02}" for k, x in enumerate(each("TimePoint_{}/p_B02_s{}_w{}", (2, 10), "12", "12"))],
        "TRC",
        None,
    ),
    ("MetaMorph", each("cell_w{}_s{}_t{}", ["1GFP Conf", "2RFP"], "12", (9, 10)), "CRT", None),
    (
        "Micro-Manager 2",
        each("img_channel00{}_position000_time00000000{}_z00{}", "01", "01", "012"),
        "CTZ",
        None,
    ),
    (
        "Micro-Manager 1.4",
        each("Pos{}/img_00000000{}_{}_000", "01", "012", ["Alexa_488", "DAPI"]),
        "RTC",
        None,
    ),
    ("Landsat", each("LC08_L2SP_013032_{}_20200101_02_T1_SR_B{}", (20190530, 20190615), "45"), "TC", (0, 16)),
    ("Landsat", each("LT5013032{}LGN00_B{}", (2010365, 2011015), "34"), "TC", (0, 15)),
    (
        "Sentinel-1",
        each(
            "S1A_IW_GRDH_1SDV_2020{0[0]}T054512_2020{0[0]}T054537_032812_{0[1]}",
            [("0601", "9F3C"), ("0613", "4B21")],
        ),
        "T",
        (0, 12),
    ),
    (
        "Sentinel-1",
        each("s1a-iw-grd-{1}-2020{0}t054512-2020{0}t054537-001", ("0601", "0613"), ("vh", "vv")),
        "TC",
        (0, 12),
    ),
    (
        "Sentinel-2",
        each("T33UUP_202001{}T101031_B{}", ("01", "06"), ("08_10m", "8A_20m", "11_20m")),
        "TC",
        (0, 5),
    ),
    ("HLS", each("HLS.S30.T10TEK.{}T184919.v2.0.B0{}", (2020365, 2021002), "34"), "TC", (0, 3)),
    (
        "AppEEARS",
        each("MOD13A3.061__1_km_{1}_doy2000{0}000000_aid0001", ("032", "061"), ("EVI", "NDVI")),
        "TC",
        (0, 29),
    ),
    (
        "MODIS",
        ["MOD13Q1.A2020353.h12v04.061.2021012020122", "MOD13Q1.A2021001.h12v04.061.2021010101010"],
        "T",
        (0, 14),
    ),
    (
        "Planet",
        ["20200909_182524_1014_3B_AnalyticMS_SR", "20200911_182524_22_2251_3B_AnalyticMS_SR"],
        "T",
        (0, 2),
    ),
]


@pytest.mark.parametrize(("maker", "stems", "axes", "times"), BY_MAKER, ids=[row[0] for row in BY_MAKER])
def test_makers_conventions(maker, stems, axes, times):
    order, found = read(stems, is_placed=times is not None)
    assert (found, order.axes, order.facts.get("times")) == (stems, axes, times)
    assert f"convention of {maker}," in order.notes[0]


def test_every_convention_is_tried_above_and_has_its_source_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text("utf-8")
    assert [each.maker for each in CONVENTIONS] == [row[0] for row in BY_MAKER]
    assert [each.source for each in CONVENTIONS if each.source not in manual] == []


@pytest.mark.parametrize(
    ("stems", "axes"),
    [
        (each("a_t{}", (2, 10, 11)), "T"),
        (each("t{}_z{}", "12", "12"), "TZ"),
        (each("well_s{}", "12"), "R"),
        (each("frap_dt2s_000{}", "012"), "Q"),
        (each("frame_{}", "012"), "T"),
        (each("{}{:02}", "AB", (1, 2)), "R"),
        (each("cell_{}_{}", ("DAPI", "GFP"), (1, 2, 10)), "CQ"),
        (each("cell_{}{}", ("GFP", "RFP"), (1, 2, 10)), "CQ"),
        (each("cell_{}", ("Cy3", "Cy5")), "C"),
        (each("t{}_{}", "12", ("Alexa 488", "DAPI")), "TC"),
        (each("2024010{}_s{}", "12", "12"), "TR"),
        (each("20240101_z{}", "12"), "Z"),
        (each("{}", "abcdefghijk"), "R"),
        (["a_1_1", "a_1_2", "a_2_1"], "Q"),
    ],
)
def test_other_names_go_by_what_varies(stems, axes):
    order, found = read(stems)
    assert (found, order.axes) == (stems, axes)


@pytest.mark.parametrize(
    ("stems", "bands", "times"),
    [
        (each("S2{0[0]}_2020010{0[1]}_B{1}", ["B1", "A6"], (2, 11)), ("B2", "B11"), (0, 5)),
        (each("MODIS_012010_{1}_2020-01-{0}", ("01", "17"), ("EVI", "NDVI")), ("EVI", "NDVI"), (0, 16)),
        (each("S2A_201902{}_L2A_{}", ("01_0", "11_0", "11_1"), ("B04", "B08")), ("B04", "B08"), (0, 10, 10)),
        (
            each("S2A_201902{}_0/{}", ("01", "11"), ("blue", "green", "red", "nir")),
            ("blue", "green", "red", "nir"),
            (0, 10),
        ),
        (each("ndvi_{}", (20200101, 20200103)), None, (0, 2)),
    ],
)
def test_scenes_have_dates_and_bands(stems, bands, times):
    order, found = read(stems, is_placed=True)
    assert (found, order.facts.get("channel_names"), order.facts["times"]) == (stems, bands, times)


def test_the_bands_of_two_landsats_are_matched_by_their_colours():
    old = each("LE07_L2SP_013032_20200101_20200901_02_T1_SR_B{}", "123457")
    new = each("LC08_L2SP_013032_20200109_20200901_02_T1_SR_B{}", "1234567")
    order, found = read(old + new, is_placed=True)
    assert found == old + new[1:]
    assert order.facts["tints"][:4] == ("0000FF", "00FF00", "FF0000", "")


def test_what_is_missing_from_the_grid_is_named():
    with pytest.raises(ValueError, match="no file for time point 3 of channel RFP"):
        read(each("cell_w{}_t{}", ("1GFP", "2RFP"), "123")[:-1])
    order, found = read(each("2020010{}_B{}", "12", "34")[:-1], is_placed=True)
    assert found[-1] is None
    assert "no file for band B4 of 2020-01-02" in order.notes[1]


def test_a_pattern_overrules():
    stems = each("{}_{}_{}", ("C01", "C02"), "12", "123")
    assert read(stems)[0].axes == "CQQ"
    order, found = read(stems, pattern="{well}_{c}_{T}.tif")
    assert (found, order.axes, order.shape) == (stems, "RCT", (2, 2, 3))
    with pytest.raises(ValueError, match="each field once"):
        read(stems, pattern="{t}_{t}")
    with pytest.raises(ValueError, match="says the same as another"):
        read(stems, pattern="*_{c}_{t}")


def test_a_plates_channels_go_by_the_same_reading():
    paths = [Path(f"{stem}.tif") for stem in each("p_D05_T0001F00{0}L01A0{1}Z01C0{1}", "123", "12")]
    assert list(names.channels_of(paths).values()) == ["C01", "C02"] * 3
    assert names.channels_of([Path("left.tif"), Path("right.tif")]) == {}
