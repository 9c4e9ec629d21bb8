import struct

import numpy as np
import pyproj
import pytest

from isogal import InputError
from isogal.datums.recipes import on_ellipsoid
from isogal.project.presets import PRESETS
from tests.stages.ingest.deliveries import take, write_grid

ETRS89 = {"frame": "EPSG:4258"}
MGI = [577.326, 90.129, 463.919, 5.137, 1.474, 5.297, 2.4232]
HELMERT = "+proj=helmert +x=577.326 +y=90.129 +z=463.919 +rx=5.137 +ry=1.474 +rz=5.297 +s=2.4232"
SHIFT = f"+step +proj=cart +ellps=bessel +step {HELMERT} +convention=position_vector +step +inv +proj=cart +ellps=GRS80"


def place(folder, *points, fields="easting,northing", top=ETRS89, latitude=48, **keys):
    gravity = on_ellipsoid("GRS80", latitude)
    rows = "".join(f"{','.join(map(str, point))},100,{gravity}\n" for point in points)
    return take(folder, f"{fields},physical_height,gravity\n{rows}", top, **keys)


def metres(station, longitude, latitude):
    return pyproj.Geod(ellps="GRS80").inv(station["longitude"], station["latitude"], longitude, latitude)[2]


@pytest.mark.parametrize(
    ("crs", "point", "expected"),
    [
        (3835, (3500000, 5540000), (14.998276, 49.991125)),
        (31253, (2000, 340000), (16.359039, 48.198407)),
        (31256, (2000, 340000), (16.359039, 48.198407)),
        (21781, (600000, 200000), (7.438632, 46.951083)),
        (3912, (462000, 101000), (14.504142, 46.052100)),
    ],
)
@pytest.mark.parametrize("frame", ["EPSG:4258", "EPSG:4326", "OGC:CRS84"])
def test_the_operation_is_never_a_ballpark(tmp_path, crs, point, expected, frame):
    (station,), _, about = place(tmp_path, point, crs=crs, top={"frame": frame})
    assert metres(station, *expected) < 0.1
    assert 0 < about["accuracy"] <= 6 and "EPSG:" in about["operation"] and station["flags"] == []


def test_a_helmert_that_stands_in_for_a_grid_says_so(tmp_path):
    (note,) = place(tmp_path, (600000, 200000), crs=21781)[2]["notes"]
    assert "(1.5 m) stands in" in note and "CHENyx06" in note


def test_one_operation_serves_all_of_a_source(tmp_path):
    points = (-743000, -1043000), (-573000, -1280000)
    stations, _, about = place(tmp_path, *points, crs=5514)
    recorded = pyproj.Transformer.from_pipeline(about["operation"].split("[")[1].split(",")[0])
    for station, point in zip(stations, points, strict=True):
        on_datum = pyproj.Transformer.from_crs(5514, 4156).transform(*point)
        assert metres(station, *recorded.transform(*on_datum)[::-1]) < 0.001
        assert station["flags"] == []


def test_a_station_outside_the_chosen_operation_is_flagged(tmp_path):
    stations, _, about = place(tmp_path, (-743000, -1043000), (-573000, -1280000), crs=5514, operation="EPSG:1622")
    assert [station["flags"] for station in stations] == [[], ["outside_operation_area"]]
    assert "50.0%" in about["notes"][-1]


@pytest.mark.parametrize("crs", [5513, 5514, 2065])
def test_krovak_by_direction(tmp_path, crs):
    expected = pyproj.Transformer.from_crs(5514, 4258, always_xy=True).transform(-743000, -1043000)
    for fields, point in (("westing,southing", (743000, 1043000)), ("northing,easting", (-1043000, -743000))):
        assert metres(place(tmp_path, point, fields=fields, crs=crs, operation=1622)[0][0], *expected) < 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {"operation": "EPSG:1619"},
        {"operation": "epsg:1618"},
        {"operation": {"helmert": MGI, "convention": "position-vector"}},
        {"operation": f"{HELMERT} +convention=position_vector"},
        {"operation": f"+proj=pipeline {SHIFT}"},
        {"operation": pyproj.crs.CoordinateOperation.from_epsg(1619).to_proj4()},
        {
            "operation": pyproj.Transformer.from_crs(
                4312, 4258, always_xy=True, accuracy=1.5, area_of_interest=pyproj.aoi.AreaOfInterest(10, 47, 11, 47.5)
            ).definition
        },
        {"crs": f"+proj=longlat +ellps=bessel +towgs84={','.join(map(str, MGI))}"},
    ],
)
def test_one_shift_however_it_is_written(tmp_path, keys):
    (station,), _, _ = place(tmp_path, (13, 47), fields="longitude,latitude", **{"crs": 4312} | keys)
    assert metres(station, 12.999339, 46.999530) < 0.1


def test_the_other_convention_is_24_m_off(tmp_path):
    operation = {"helmert": MGI, "convention": "coordinate-frame"}
    (station,), _, _ = place(tmp_path, (13, 47), fields="longitude,latitude", crs=4312, operation=operation)
    assert metres(station, 12.999339, 46.999530) == pytest.approx(24, abs=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"crs": 31253, "operation": "EPSG:1619"},
        {"crs": 31253, "operation": {"helmert": MGI, "convention": "position-vector"}},
        {"crs": 31253, "operation": f"+proj=pipeline {SHIFT}"},
        {
            "crs": 31256,
            "operation": f"+proj=pipeline +step +inv +proj=tmerc +lon_0=16.33333333333 +y_0=-5e6 +ellps=bessel {SHIFT}",
        },
        {"crs": f"+proj=tmerc +lon_0=16.33333333333 +y_0=-5e6 +ellps=bessel +towgs84={','.join(map(str, MGI))}"},
    ],
)
def test_a_stated_shift_after_a_projection(tmp_path, keys):
    assert metres(place(tmp_path, (2000, 340000), **keys)[0][0], 16.359039, 48.198407) < 0.1


def test_an_operation_runs_backward_too(tmp_path):
    expected = pyproj.Transformer.from_pipeline("EPSG:1149").transform(47, 13, direction="INVERSE")
    (station,), _, about = place(tmp_path, (13, 47), fields="longitude,latitude", operation="EPSG:1149")
    assert metres(station, *expected[::-1]) < 1e-6 and about["operation"].startswith("Inverse of ETRS89")


def test_grads_from_paris(tmp_path):
    with pytest.raises(InputError, match="not in degrees"):
        place(tmp_path, (3, 52), fields="longitude,latitude", crs=4807)
    expected = pyproj.Transformer.from_crs(4807, 4258, always_xy=True).transform(3, 52)
    for operation in (None, {"helmert": [-168, -60, 320]}):
        keys = {"crs": 4807, "units": {"angle": "gon"}, "operation": operation}
        assert metres(place(tmp_path, (3, 52), fields="longitude,latitude", **keys)[0][0], *expected) < 0.01


@pytest.mark.parametrize(
    ("point", "keys", "message"),
    [
        ((600000, 200000), {"crs": 2056}, "far outside the area of EPSG:2056"),
        ((200000, 600000), {"crs": 21781}, "swapped"),
        ((743000, 1043000), {"crs": 5514}, "westing and southing"),
        ((13.2, 47.5), {"crs": 25833}, "look like degrees"),
        ((2000, 340000), {"crs": 31256, "operation": {"helmert": MGI}}, "convention"),
        ((2000, 340000), {"crs": 31256, "operation": HELMERT}, "convention"),
        ((2000, 340000), {"crs": 31256, "operation": "EPSG:1622"}, "does not lead from MGI"),
        ((2000, 340000), {"crs": 31256, "operation": "EPSG:4326"}, "no datum transformation"),
        ((2000, 340000), {"crs": 31256, "operation": "EPSG:9910"}, "needs the grid at_bev_AT_GIS_GRID"),
        ((2000, 340000), {"crs": 31256, "operation": "+proj=hgridshift +grids=@a.gsb"}, "optional grid"),
        ((2000, 340000), {"crs": 31256, "operation": "+proj=hgridshift +grids=a.gsb"}, "PROJ can run"),
        ((2000, 340000), {"crs": 31256, "operation": "+proj=merc +ellps=GRS80"}, "end in degrees"),
        ((2000, 340000), {"crs": "+proj=tmerc +lon_0=16 +y_0=-5e6 +ellps=bessel"}, "no operation"),
        ((2000, 340000), {"crs": 31256, "top": {"frame": "EPSG:25833"}}, "frame"),
    ],
)
def test_refusals_name_the_cause(tmp_path, point, keys, message):
    with pytest.raises(InputError, match=message):
        place(tmp_path, point, **keys)


def write_ntv2(path, north_shift):
    """A synthetic grid over 7 to 8 E, 46 to 48 N that moves everything north by these arc-seconds."""
    keys = {"NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": 1, "GS_TYPE": "SECONDS", "VERSION": "NTv2.0", "SYSTEM_F": "A"}
    keys |= {"SYSTEM_T": "B", "MAJOR_F": 1.0, "MINOR_F": 1.0, "MAJOR_T": 1.0, "MINOR_T": 1.0, "SUB_NAME": "A"}
    keys |= {"PARENT": "NONE", "CREATED": "", "UPDATED": "", "S_LAT": 46 * 3600.0, "N_LAT": 48 * 3600.0}
    keys |= {"E_LONG": -8 * 3600.0, "W_LONG": -7 * 3600.0, "LAT_INC": 3600.0, "LONG_INC": 3600.0, "GS_COUNT": 6}
    packed = {
        int: lambda v: struct.pack("<q", v),
        float: lambda v: struct.pack("<d", v),
        str: lambda v: v.ljust(8).encode(),
    }
    header = b"".join(key.ljust(8).encode() + packed[type(value)](value) for key, value in keys.items())
    path.parent.mkdir()
    path.write_bytes(header + struct.pack("<4f", north_shift, 0, 0, 0) * 6)


@pytest.mark.parametrize(
    "keys",
    [
        {"crs": 21781, "datum_grids": "my grids/*.gsb"},
        {"preset": "CH-LV03", "datum_grids": "my grids/*.gsb"},
        {"crs": 21781, "datum_grids": "my grids/*.gsb", "operation": "EPSG:7674"},
        {"crs": 21781, "operation": '+proj=hgridshift +grids="my grids/CHENyx06_ETRS.gsb"'},
    ],
)
def test_a_grid_file_by_path(tmp_path, keys):
    write_ntv2(tmp_path / "my grids/CHENyx06_ETRS.gsb", 3.6)
    (station,), (rejected,), about = place(tmp_path, (600000, 200000), (750000, 200000), **keys)
    # Bern's old observatory, the origin of the projection.
    assert metres(station, 7 + 26 / 60 + 22.5 / 3600, 46 + 57 / 60 + (8.66 + 3.6) / 3600) < 0.001
    assert "outside the grid" in rejected["reason"] and about["notes"] == []


def test_two_pairs_of_coordinates_are_checked_against_each_other(tmp_path):
    rows = [(600000, 200000, 7.438632, 46.951083 + shift) for shift in (0, 0.8e-5, 1.0e-5)] + [(600000, 200000, "", "")]
    fields = "easting,northing,longitude,latitude"
    stations, _, _ = place(tmp_path, *rows, fields=fields, crs=21781)
    assert [station["flags"] for station in stations] == [[], [], ["position_mismatch"], []]
    stations, _, _ = place(tmp_path, *rows, fields=fields, crs=4258, check_crs=21781)
    assert [(station["latitude"], len(station["flags"])) for station in stations] == [
        (rows[i][3], i // 2) for i in range(3)
    ]


# A place, and PROJ's name for the heights there.
PLACES = {
    "AT-MGI": (13, 47.3, 5778),
    "AT-GK-West": (10.5, 47.2, 5778),
    "AT-GK-Central": (13, 47.3, 5778),
    "AT-GK-East": (16.3, 48.2, 5778),
    "AT-Lambert": (13, 47.3, 5778),
    "CH-LV03": (8.3, 46.7, 5728),
    "CH-LV95": (8.3, 46.7, 5728),
    "CZ-JTSK": (14.4, 50.1, 8357),
    "DE-UTM32": (10, 48.5, 7837),
    "FR-RGF93": (5.7, 45.2, 5720),
    "HR-ETRS89": (16, 45.8, None),
    "HU-EOV": (19, 47.5, 5787),
    "IT-ETRS89": (9.2, 45.5, None),
    "SI-D48": (14.5, 46.05, 8690),
    "SK-S42": (20, 48.9, 8357),
    "SK-S42-zone3": (17.5, 48.5, 8357),
    "YU-S42": (20.5, 44, None),
    "marine": (7.5, 43, None),
}


@pytest.fixture
def grids(shared):
    """The national geoids, where PROJ finds them too."""
    before = pyproj.datadir.get_data_dir()
    pyproj.datadir.append_data_dir(shared / "data/alps/geoids")
    yield shared / "data/alps/geoids"
    pyproj.datadir.set_data_dir(before)


@pytest.mark.filterwarnings("ignore:Best transformation")
@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_agrees_with_proj(tmp_path, grids, name):
    preset, (longitude, latitude, vertical) = PRESETS[name], PLACES[name]
    crs = pyproj.CRS(preset.crs)
    point = np.round(
        pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(longitude, latitude), 3
    )
    (tmp_path / "geoids").symlink_to(grids)
    height = 0 if name == "marine" else 100
    if vertical is None:
        write_grid(tmp_path / f"{preset.geoid}.tif", np.full((4, 4), 45))
    fields = "longitude,latitude" if crs.is_geographic else "easting,northing"
    content = f"{fields},physical_height,gravity\n{point[0]},{point[1]},{height},980700\n"
    (station,), _, about = take(tmp_path, content, ETRS89 | {"reduction": {}}, preset=name, country="XX")
    assert about["geoids"][0].startswith(preset.geoid)

    # PROJ knows no way from S-42 to ETRS89 in Slovakia, so it goes to WGS 84; and none at all in Serbia.
    area = pyproj.aoi.AreaOfInterest(*((19, 47.2, 19.1, 47.3) if name == "YU-S42" else (longitude, latitude) * 2))

    def by_proj(source, target):
        group = pyproj.transformer.TransformerGroup(source, target, True, area, allow_ballpark=False)
        return [transformer.transform(*point, height) for transformer in group.transformers]

    found = by_proj(f"{preset.crs}+{vertical}", 4937) if vertical else []
    assert bool(found) == name.startswith(("CH", "CZ", "DE", "SI"))
    if not found:
        # PROJ's own compound wants other grids here, so its two halves are run in turn.
        lift = f"+proj=vgridshift +grids={preset.geoid} +multiplier=1" if vertical else "+proj=geogoffset +dh=45"
        flat = by_proj(preset.crs, 4326 if "S42" in name else 4258)
        found = [pyproj.Transformer.from_pipeline(lift).transform(*place) for place in flat]
    # In Slovenia and Slovakia the boxes of several operations hold the point.
    expected = min(found if name.startswith(("SI", "SK")) else found[:1], key=lambda place: metres(station, *place[:2]))
    assert metres(station, *expected[:2]) < 0.05
    assert station["ellipsoidal_height"] == pytest.approx(expected[2], abs=0.05)
