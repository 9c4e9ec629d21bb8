import boule
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isogal import InputError
from isogal.datums import recipes
from isogal.datums.gravity import to_zero_tide
from isogal.project.datums import RECIPES, Recipe
from tests.stages.ingest.deliveries import take, write_grid

ELLIPSOIDAL = {"reduction": {"heights": "ellipsoidal"}}


def table(fields, *rows):
    return f"longitude,latitude,{fields}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def folder(tmp_path):
    write_grid(tmp_path / "national.tif", np.full((2, 2), 47), west=13, north=48, step=1)
    write_grid(tmp_path / "wide.tif", np.full((4, 4), 45))
    return tmp_path


def test_geoids_are_tried_in_order_and_recorded(folder):
    content = table("physical_height,gravity", *((longitude, 47.5, 100, 980800) for longitude in (13.5, 20, 40)))
    top = ELLIPSOIDAL | {"geoid": "wide.tif"}
    stations, (rejected,), _ = take(folder, content, top, geoid="national.tif", height_offset=-0.25)
    assert [(row["ellipsoidal_height"], row["geoid_grid"]) for row in stations] == [
        (146.75, "national.tif"),
        (144.75, "wide.tif"),
    ]
    assert "national.tif, wide.tif" in rejected["reason"]


def test_physical_heights_throughout_need_no_geoid(folder):
    (station,), _, _ = take(folder, table("physical_height,gravity", (40, 47.5, 100, 980800)), geoid="national.tif")
    assert (station["physical_height"], station["ellipsoidal_height"], station["geoid_height"]) == (100, None, None)


@pytest.mark.parametrize(
    ("height", "top", "keys", "message"),
    [
        ("physical_height", ELLIPSOIDAL, {}, "no geoid grid"),
        ("ellipsoidal_height", {}, {}, "no geoid grid"),
        ("physical_height", ELLIPSOIDAL, {"geoid": "absent.tif"}, "absent.tif"),
        ("physical_height", ELLIPSOIDAL, {"geoid": "national.tif"}, r"outside it \(national.tif\)"),
        ("physical_height", ELLIPSOIDAL, {"preset": "FR-RGF93"}, "fr_ign_RAF09.tif"),
    ],
)
def test_one_height_is_never_taken_for_the_other(folder, height, top, keys, message):
    with pytest.raises(InputError, match=message):
        take(folder, table(f"{height},gravity", (5, 47.5, 100, 980800)), top, **keys)


def test_a_presets_missing_geoid_is_named_when_another_stands_in(folder):
    content = table("physical_height,gravity", (5, 47.5, 100, 980800))
    (station,), _, about = take(folder, content, ELLIPSOIDAL | {"geoid": "wide.tif"}, preset="FR-RGF93")
    assert station["geoid_height"] == 45 and "fr_ign_RAF09.tif" in about["notes"][0]


def test_two_heights_are_checked_against_the_geoid(folder):
    rows = [(13.5, 47.5, *heights, 980800) for heights in ((100, 147.4), (100, 147.6), ("", 147))]
    stations, _, _ = take(folder, table("physical_height,ellipsoidal_height,gravity", *rows), geoid="national.tif")
    assert [(row["physical_height"], row["flags"]) for row in stations] == [
        (100, []),
        (100, ["height_mismatch"]),
        (100, []),
    ]


def test_ships(folder):
    content = table(
        "physical_height,gravity,kind",
        (7, 43, -2000, 980400, ""),
        (7, 43, "", 980400, "Marine"),
        (7, 43, 372, 980400, "marine"),
    )
    stations, (rejected,), _ = take(folder, content, negative_heights="water-depth")
    assert [(row["kind"], row["physical_height"], row["water_depth"]) for row in stations] == [
        ("marine", 0, 2000),
        ("marine", 0, None),
    ]
    assert "lake" in rejected["reason"]


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        ({"gravity_datum": "potsdam"}, -14),
        ({"gravity_datum": {"offset": -13.8}}, -13.8),
        ({"gravity_datum": {"offset": -15.13, "scale": 1.001, "reference": 980900}}, -15.13 - 0.3),
        ({"atmosphere_applied": True}, -(0.874 - 0.099 + 0.00356)),
        ({"tide_system": "mean"}, -0.0152),
        ({"epoch": 1950, "uplift": {"grid": "wide.tif"}}, -0.163e-3 * 45 * 50),
    ],
)
def test_gravity_datums(folder, keys, change):
    (station,), _, _ = take(folder, table("physical_height,gravity", (13, 45, 1000, 980600)), **keys)
    assert station["gravity"] - 980600 == pytest.approx(change, abs=1e-9)
    assert station["physical_height"] == 1000


def test_uplift_by_each_rows_epoch(folder):
    content = table("physical_height,gravity,epoch", *((13, 45, 100, 980600, epoch) for epoch in (1990, 2010, "")))
    stations, (rejected,), _ = take(folder, content, uplift={"grid": "wide.tif", "heights": True})
    assert [row["physical_height"] for row in stations] == pytest.approx([100.45, 99.55])
    assert "epoch" in rejected["reason"]


def test_the_permanent_tide_follows_from_its_potential():
    # Its amplitude is -0.31460 m in Cartwright and Tayler's normalization, and gravity changes by -2W/r.
    latitude = np.array([0, 35.26, 60, 90])
    potential = -0.31460 * 9.80 * np.sqrt(5 / (4 * np.pi)) * (1.5 * np.sin(np.radians(latitude)) ** 2 - 0.5)
    mean_less_zero = -2 * potential / 6.378e6 * 1e5
    np.testing.assert_allclose(to_zero_tide("mean-tide", latitude), -mean_less_zero, atol=3e-4)
    np.testing.assert_allclose(to_zero_tide("tide-free", latitude), 0.16 * mean_less_zero, atol=1e-4)


def test_offset_and_scale_from_ties(folder):
    random = np.random.default_rng(1)
    delivered, sigma = random.uniform(980300, 980900, 30), random.uniform(0.01, 0.05, 30)
    absolute = delivered - 15.13 + 4e-4 * (delivered - 980850) + random.normal(0, sigma)
    rows = (
        f"T{n};{a:.6f};{b:.6f};{s:.6f}\n".replace(".", ",")
        for n, (a, b, s) in enumerate(zip(delivered, absolute, sigma, strict=True))
    )
    (folder / "ties.csv").write_text("Name;Delivered;Absolute;Sigma\n" + "".join(rows))
    content = table("physical_height,gravity", (13, 47, 1000, 980400))
    (station,), _, about = take(folder, content, gravity_datum={"ties": "ties.csv"})
    line = np.polyfit(delivered - 980400, absolute, 1, w=1 / sigma)
    assert station["gravity"] == pytest.approx(line[1], abs=1e-5)
    assert station["gravity"] == pytest.approx(980400 - 15.13 - 0.18, abs=0.03)
    assert "30 ties" in about["gravity_datum"]


@pytest.mark.parametrize(
    ("ties", "message"),
    [
        ("delivered,absolute\n980415,980400\n", "scale = 1"),
        ("delivered,absolute\n980415,980400\n980515,\n", "line 3: no absolute"),
        ("delivered,absolute\n415,980400\n515,980500\n", "full mGal"),
        ("old,new\n980415,980400\n", "`delivered` and `absolute`"),
    ],
)
def test_ties_that_will_not_do(folder, ties, message):
    (folder / "ties.csv").write_text(ties)
    with pytest.raises(InputError, match=message):
        take(folder, table("physical_height,gravity", (13, 47, 1000, 980400)), gravity_datum={"ties": "ties.csv"})


def test_one_tie_gives_an_offset(folder):
    (folder / "ties.csv").write_text("delivered,absolute\n980415,980400\n")
    content = table("physical_height,gravity", (13, 47, 1000, 980500))
    assert take(folder, content, gravity_datum={"ties": "ties.csv", "scale": 1})[0][0]["gravity"] == 980485


def test_normal_gravity_formulas_against_published_values():
    latitude = np.linspace(-90, 90, 37)
    sine = np.sin(np.radians(latitude)) ** 2
    published = {
        "GRS80": (boule.GRS80.normal_gravity((None, latitude, 0)), 1e-4),
        "GRS67": (978031.846 * (1 + 0.005278895 * sine + 0.000023462 * sine**2), 0.01),
        "WGS84": (np.polyval([0.000004, 0.000714, 0.123445, 22.760576, 5163.074975, 978032.677137], sine), 0.001),
        # The usual conversion from the formula of 1930 to that of 1967.
        "IGF1930": (recipes.on_ellipsoid("GRS67", latitude) + 17.2 - 13.6 * sine, 0.1),
    }
    for name, (expected, tolerance) in published.items():
        np.testing.assert_allclose(recipes.on_ellipsoid(name, latitude), expected, atol=tolerance, rtol=0, err_msg=name)
    assert recipes.on_ellipsoid("GRS67", 90) == pytest.approx(983217.728, abs=0.001)
    assert recipes.on_ellipsoid("Helmert1901", 49.5) == pytest.approx(981021.675, abs=0.001)


@given(st.floats(-80, 80), st.floats(0, 3000))
def test_the_series_approach_the_closed_forms(latitude, height):
    exact = recipes.reference_gravity(Recipe(normal_gravity="GRS80", free_air="exact"), latitude, height, height)
    for series in ("second-order", "Svancara"):
        found = recipes.reference_gravity(Recipe(normal_gravity="GRS80", free_air=series), latitude, height, height)
        assert found == pytest.approx(exact, abs=0.05)
    cap = recipes.bouguer_term(RECIPES["isogal"], latitude, height)
    assert recipes.bouguer_term(RECIPES["Svancara"], latitude, height) == pytest.approx(
        cap, abs=0.1
    )  # its G is 0.03 % smaller


def test_each_kind_of_anomaly_gives_gravity_back(folder):
    gravity, height, terrain = 980790.0, 1000, 3.25
    free_air = gravity + 13.8 - 981021.675 + 0.3086 * height
    simple = free_air - 0.0419 * 2.2 * height
    anomalies = (
        (free_air, "", "", ""),
        ("", simple, "", ""),
        ("", "", simple + terrain, terrain),
        ("", "", simple + terrain, ""),
    )
    fields = "physical_height,free_air_anomaly,simple_bouguer_anomaly,complete_bouguer_anomaly,terrain_correction"
    recipe = {"normal_gravity": "Helmert1901", "bouguer": 0.0419, "density": 2200}
    content = table(fields, *((20, 49.5, height, *row) for row in anomalies))
    stations, _, _ = take(folder, content, recipe=recipe, gravity_datum={"offset": -13.8})
    assert [row["gravity"] for row in stations] == pytest.approx([gravity] * 3 + [gravity + terrain], abs=0.001)
    assert [row["flags"] for row in stations] == [[], [], [], ["terrain_not_redone"]]


def test_a_bouguer_anomaly_at_sea_needs_the_depth(folder):
    content = table("simple_bouguer_anomaly,water_depth", (7, 45, 100, 2000), (7, 45, 100, ""))
    (station,), (rejected,), _ = take(folder, content, kind="marine", recipe="GRS80")
    assert station["gravity"] == pytest.approx(980619.920 + 100 - 0.0419359 * 1.64 * 2000, abs=0.001)
    assert "water_depth" in rejected["reason"]
