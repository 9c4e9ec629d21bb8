from pathlib import Path

import pytest

from isogal import InputError
from isogal.project import Project, load_project

TEXT = """\
name = "Höhen"

[[dem]]
path = "dem/north.tif"

[[source]]
name = "a"
country = "AT"
path = "data/new.csv"
crs = "EPSG:4326"
"""
SECOND = '\n[[source]]\nname = "b"\ncountry = "CH"\npath = "b.csv"\n'


def load(folder, content):
    (folder / "project.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_project(folder / "project.toml")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("/", "\\"),
        TEXT.replace("/", "\\\\"),
        TEXT.replace("/", "\\").replace('"', "'"),
        TEXT.replace(" =", "\u00a0="),
        TEXT.replace("ö", "o\u0308"),
        TEXT.replace("ö", "\\u00f6").replace('"EPSG:4326"', "4326"),
        TEXT.encode() + '# Größe\n[reduction]\nheights = "Physical"'.encode("cp1252"),
        f"```toml\n{TEXT}```\n",
    ],
)
def test_a_project_reads_the_same_however_it_was_saved(tmp_path, content):
    project = load(tmp_path, content)
    assert (project.name, project.source[0].crs) == ("Höhen", "EPSG:4326")
    assert project.dem[0].path + project.source[0].path == (f"{tmp_path}/dem/north.tif", f"{tmp_path}/data/new.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "sigam = 1\n", "line 11, sigam in [[source]] 1: unknown key. Did you mean 'sigma'?"),
        (TEXT.replace("country", "contry"), "line 8, contry in [[source]] 1: unknown key. Did you mean 'country'?"),
        (TEXT.replace("[[dem]]", "[[dems]]"), "line 3, dems: unknown key. Did you mean 'dem'?"),
        (TEXT + 'frame = "EPSG:4258"\n', "'frame' belongs in the top of the file"),
        (TEXT + "radius = 5000\n", "'radius' belongs in [reduction]"),
        (
            TEXT + SECOND + "gravity_datum = { ofset = 1 }\n",
            "line 16, gravity_datum.ofset in [[source]] 2: unknown key. Did you mean 'offset'?",
        ),
        (TEXT + 'gravity_datum = "Potsdm"\n', "Did you mean 'Potsdam'?"),
        (TEXT + 'preset = "CH-LV3"\n', "Did you mean 'CH-LV03'?"),
        (
            TEXT + 'columns = { gravty = "g" }\n',
            "line 11, columns in [[source]] 1: 'gravty' is no field. Did you mean 'gravity'?",
        ),
        (TEXT + "columns = { x = 1 }\n", "by its direction"),
        (TEXT + "columns = { gravity = 0 }\n", "count from 1"),
        (TEXT + "columns = { gravity = true }\n", "columns.gravity in [[source]] 1: True will not do"),
        (TEXT + 'units = { height = "yard" }\n', "Choose from: m, dm"),
        (TEXT + 'kind = "ship"\n', "'ship' will not do. It should be 'land', 'marine', 'airborne' or 'seafloor'."),
        (TEXT + 'format = "bgi"\n', 'format = "fixed"'),
        (TEXT + 'encoding = ""\n', "no known encoding"),
        (TEXT + "sigma = nan\n", "finite"),
        (
            TEXT + "[reduction]\ndensity = 2.67\n",
            "line 12, density in [reduction]: 2.67 will not do. It should be greater than or equal to 500.",
        ),
        (TEXT.replace('"AT"', '"../x"'), "cannot name a partition"),
        (TEXT.replace('country = "AT"\n', ""), "line 6, country in [[source]] 1: required"),
        (
            TEXT.replace("[[source]]", "[source]"),
            "line 6, [[source]]: must be a table. Start it with a line [[source]].",
        ),
        (TEXT + SECOND.replace('"b"', '"a"'), "line 13: two sources are named 'a'"),
        (TEXT.replace('"AT"', "AT"), "line 8: not valid TOML"),
        (TEXT.replace('"AT"', "“AT”"), "plain quotes"),
        (TEXT + 'crs = "EPSG:4258"', "line 11: not valid TOML"),
        (TEXT.encode("cp1252"), "line 1: the text is not UTF-8"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_one_mistake_gives_one_message(tmp_path, content, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, content)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(str(tmp_path / "project.toml")) and "\n" not in str(refusal.value)


def test_a_folder_or_a_uri_names_a_project_too(tmp_path):
    with pytest.raises(InputError, match="isogal init"):
        load_project(tmp_path)
    project = load(tmp_path, TEXT)
    assert load_project(tmp_path) == project
    assert load_project((tmp_path / "project.toml").as_uri()).source[0].path == (f"{tmp_path.as_uri()}/data/new.csv",)


def test_a_sources_own_keys_come_before_its_presets(tmp_path):
    text = TEXT.replace('country = "AT"\n', "").replace('crs = "EPSG:4326"', 'preset = "ch-lv03"')
    source = load(tmp_path, text).source[0]
    assert (source.country, source.crs, source.operation) == ("CH", "EPSG:21781", "EPSG:1646")
    source = load(tmp_path, text + 'crs = "EPSG:2056"\ngravity_datum = "Potsdam"').source[0]
    assert (source.crs, source.operation, source.gravity_datum) == ("EPSG:2056", None, "Potsdam")


def test_the_pan_alpine_project_has_a_source_for_each_row_of_the_papers_table():
    project = load_project(Path(__file__).parents[2] / "conf/pan-alpine.toml")
    assert [source.country for source in project.source] == [
        "AT",
        "HR",
        "CZ",
        "FR",
        "DE",
        "HU",
        "IT",
        "SK",
        "SI",
        "CH",
        "YU",
        "SEA",
    ]
    assert Project.model_validate(project.model_dump()).model_dump() == project.model_dump()
