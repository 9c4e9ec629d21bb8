"""The list of commands, the lines of progress, and lists in printed rows."""

import logging

import pyarrow as pa
import pytest
import typer.main

from isogal.base import progress
from isogal.cli.help import TASKS
from isogal.cli.main import build_app
from isogal.cli.rows import ListSeparator, RowFormat, print_rows
from isogal.tools.station_file import lists_as_words


def test_the_help_gives_each_command_under_its_task_with_its_whole_summary(command):
    commands = typer.main.get_command(build_app()).commands
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    status, text, _ = command("--help")
    summaries = {name: one.help.partition("\n\n")[0] for name, one in commands.items()}
    expected = "".join(f"{task}:" + "".join(name + summaries[name] for name in names) for task, names in TASKS.items())
    assert status == 0
    assert "".join(text.split()).endswith("".join(expected.split()))


def test_a_stage_has_one_line_and_a_percentage_shows_once(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    caplog.set_level(logging.INFO, "isogal")
    with progress.announced("correct", "for west"), progress.progress("correct", 1000) as advance:
        for count in (0, 1, 499, 0, 1, 499):
            advance(count)
    with progress.progress("reading"):
        pass
    lines = [line.partition(" in ")[0] for line in caplog.messages]
    assert lines == ["correct: started for west", "correct: 50 %", "reading: done"]


@pytest.mark.parametrize("form", RowFormat)
def test_printed_lists_are_joined_as_in_the_first_release(capsys, form):
    print_rows(["corrected"], [[["north", "old survey"]]], form)
    assert capsys.readouterr().out.splitlines()[-1] == "north;old survey"


def test_printed_lists_can_be_separated_as_those_in_files(capsys):
    flags = ["blunder", "repeated"]
    print_rows(["flags"], [[flags], [["north", "old survey"]]], RowFormat.csv, ListSeparator.space)
    in_file = lists_as_words(pa.table({"flags": [flags]}))["flags"][0].as_py()
    assert capsys.readouterr().out.splitlines() == ["flags", in_file, '"north ""old survey"""']


def test_the_error_of_work_in_the_background_is_raised_unless_the_block_has_its_own():
    def fail():
        raise KeyError("background")

    with pytest.raises(KeyError, match="background"), progress.in_background(fail):
        pass
    with pytest.raises(ZeroDivisionError), progress.in_background(fail):
        raise ZeroDivisionError
