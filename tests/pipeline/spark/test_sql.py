import csv
import io
import re
from pathlib import Path

import pytest

from isogal.columns import STATIONS
from isogal.storage.reading import read_table
from tests.pipeline.world import AWKWARD_NAME, SOURCES, STATIONS_OF_A_SOURCE, files_under

pytestmark = pytest.mark.spark

DOCUMENTED = re.findall(r"```sql\n(.*?)```", (Path(__file__).parents[3] / "docs" / "sql.md").read_text(), re.DOTALL)


@pytest.fixture
def ask(published, command):
    def answer(query, *options):
        status, printed, message = command(
            "sql", published.project, query, "--out", published.out, "--format", "csv", *options
        )
        assert status == 0, message
        return list(csv.reader(io.StringIO(printed)))

    return answer


def test_group_by(ask):
    rows = ask("SELECT country, source, count(*) AS n FROM stations GROUP BY country, source ORDER BY country;")
    expected = sorted([country, name, str(STATIONS_OF_A_SOURCE)] for name, country in SOURCES.items())
    assert rows == [["country", "source", "n"], *expected]


def test_csv_keeps_every_digit_and_ids_stay_text(ask, published):
    quoted = AWKWARD_NAME.replace("'", "\\'")
    (_, (value,)) = ask(f"SELECT mass_correction FROM stations WHERE source = '{quoted}' AND station_id = '007'")
    rows = read_table(published.project, published.out, "stations").to_pylist()
    assert [float(value)] == [r["mass_correction"] for r in rows if (r["country"], r["station_id"]) == ("IT", "007")]


def test_a_table_is_aligned_and_shows_no_control_character(published, command):
    query = "SELECT 'a' || chr(27) || chr(10) AS text, 2.5D AS number, array('x', 'y') AS words, NULL AS nothing"
    assert command("sql", published.project, query, "--out", published.out)[1].splitlines() == [
        "text     number  words  nothing",
        "-------  ------  -----  -------",
        "a\\x1b\\n     2.5  x;y",
    ]


@pytest.mark.parametrize(("options", "expected"), [((), "x;y"), (("--list-separator", "space"), "x y")])
def test_the_separator_of_lists(ask, options, expected):
    assert ask("SELECT array('x', 'y') AS words", *options) == [["words"], [expected]]


def test_describe_gives_the_units(ask):
    described = {name: comment for name, _, comment in ask("DESCRIBE stations")[1:]}
    assert list(described.items()) == [(column.name, column.comment) for column in STATIONS]


@pytest.mark.slow
def test_the_documented_queries_answer(ask):
    answers = [ask(query) for query in DOCUMENTED]
    # This world may have no station that is not used.
    assert len(answers) >= 9
    assert all(len(rows) > 1 and all(rows[1]) for rows in answers if "flag" not in rows[0])


@pytest.mark.parametrize(
    ("query", "options", "words"),
    [
        ("SELECT gravty FROM stations", (), "gravity"),
        ("SELECT * FROM station", (), "The tables are stations, rejected and runs"),
        ("SELEC 1", (), "Syntax error"),
        ("SELECT CAST(source AS INT) FROM stations", (), "cannot be cast"),
        ("DELETE FROM stations", (), "takes a query"),
        ("", (), "empty statement"),
        ("SELECT 1", ("--run", "1999"), "no run matches"),
        ("WITH one AS (SELECT * FROM rejected) INSERT INTO rejected SELECT * FROM one", (), "takes a query"),
    ],
)
def test_a_bad_query_is_explained_and_changes_nothing(published, command, query, options, words):
    before = files_under(published.out / "tables")
    status, _, message = command("sql", published.project, query, "--out", published.out, *options)
    assert (status, words in message) == (2, True), message
    assert files_under(published.out / "tables") == before


def test_before_any_run_the_remedy_is_given(world, command):
    status, _, message = command("sql", world.project, "SELECT * FROM stations")
    assert (status, "Do `isogal run` first" in message) == (2, True)
