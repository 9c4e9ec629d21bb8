"""The ways in which Spark gets started, each in a process of its own."""

import shlex
import shutil
import subprocess

import pytest

import isogal
from isogal.pipeline.spark import class_archive
from isogal.pipeline.spark.java import find_java
from isogal.pipeline.spark.session import _LONG_JOB_OPTIONS
from isogal.storage.reading import list_runs
from tests.pipeline.processes import CHECKOUT, ISOGAL, assert_succeeds, environment, running
from tests.pipeline.world import ROWS, Outcome


def isogal_run(*arguments, **variables):
    command = [*ISOGAL, "run", *map(str, arguments)]
    return subprocess.run(command, env=environment(**variables), capture_output=True, text=True, check=False)


@pytest.mark.spark
@pytest.mark.slow
@pytest.mark.outside_ci
def test_the_command_prints_a_summary_and_spark_talks_to_a_log_file(world):
    world.describe("parquet")
    done = isogal_run(world.project, "--stage", "ingest", ISOGAL_JARS=world.folder)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[-3:] == ["Rows", "read", str(ROWS)]
    assert all(line.startswith(("ingest: ", "Spark: ")) for line in done.stderr.splitlines()), done.stderr
    (log,) = (world.folder / "out" / "logs").iterdir()
    assert "log level" in log.read_text()


@pytest.mark.slow
@pytest.mark.spark
def test_a_session_of_its_own_corrects_the_nodes_ahead_with_the_same_result(world, spark, tmp_path):
    """A caller's session corrects them in the grid stage."""
    world.describe(spacing="500 m")
    world.project.write_text(world.project.read_text().replace("[grid]", "[grid]\nregion = [11, 11.6, 47, 47.4]"))
    done = isogal_run(world.project, "--out", tmp_path / "own")
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("own/work/nodes/*.json"))) == 1
    isogal.run(world.project, tmp_path / "given", spark)
    Outcome.of("", tmp_path / "own").assert_equals(Outcome.of("", tmp_path / "given"))


@pytest.mark.spark
def test_java_knows_the_options_of_a_long_job():
    done = subprocess.run([find_java(), *_LONG_JOB_OPTIONS.split(), "-version"], capture_output=True, text=True)
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(("variable", "words"), [("JAVA_HOME", "Install Java 17"), ("ISOGAL_JARS", "Delta jars")])
@pytest.mark.slow
def test_what_is_missing_is_said_in_a_few_lines(world, variable, words):
    done = isogal_run(world.project, **{variable: world.folder})
    assert (done.returncode, done.stdout, words in done.stderr) == (1, "", True)
    assert len(done.stderr.splitlines()) <= 5
    assert not (world.folder / "out" / "tables").exists()


@pytest.mark.spark
def test_the_demo_alone_may_go_on_with_parquet(world, spark, monkeypatch, caplog):
    monkeypatch.setenv("ISOGAL_JARS", str(world.folder))
    assert isogal.run(world.project, stage="ingest", parquet_fallback=True).format == "parquet"
    assert "goes on with Parquet" in caplog.text


@pytest.mark.spark
@pytest.mark.slow
@pytest.mark.outside_ci
def test_spark_submit_runs_the_same_job_with_no_option(published, copy_of_output):
    for name in ("tables", "products", "work/correct"):
        shutil.rmtree(copy_of_output / name)
    command = ["spark-submit", CHECKOUT / "jobs" / "run.py", published.project, "--out", copy_of_output.as_uri()]
    quick = environment(SPARK_SUBMIT_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
    with running(command, copy_of_output.parent / "submit.log", quick) as submission:
        assert_succeeds(submission)
    assert len(list_runs("", copy_of_output)[0].computed["correct"]) == 3
    Outcome.of("", copy_of_output).assert_equals(Outcome.of("", published.out))


@pytest.mark.spark
def test_java_maps_the_archive_that_the_second_session_leaves(tmp_path, monkeypatch):
    monkeypatch.setenv("ISOGAL_CACHE", str(tmp_path / "a cache"))
    monkeypatch.setattr(class_archive, "_SIGN_OF_A_TABLE", "java/lang/Object")
    java = find_java()

    def session(*jars):
        with class_archive.shared_classes(java, jars) as classes:
            command = [java, *shlex.split(classes.option), "-Xlog:class+load,cds", "-version"]
            return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert [".jsa" in output and "a cache" in output for output in (session(), session())] == [False, False]
    (archive,) = tmp_path.glob("a cache/classes/*.jsa")
    mapped = session()
    assert str(archive) in mapped and "java.lang.Object source: shared objects file" in mapped
    (tmp_path / "new.jar").touch()
    assert str(archive) not in session(tmp_path / "new.jar")
