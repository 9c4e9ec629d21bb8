"""Project, inputs and output on a mock of S3, through spark-submit. The same files on a disk are the reference."""

import json
from contextlib import ExitStack

import pytest

import isogal
from isogal.pipeline.spark.jars import running_home
from isogal.storage.path import StoragePath
from isogal.storage.reading import list_runs
from tests.pipeline.processes import CHECKOUT, assert_succeeds, environment, running, wait_for_line
from tests.pipeline.world import SOURCES, Outcome, World
from tests.storage.s3 import hadoop_s3_settings

pytestmark = [pytest.mark.slow, pytest.mark.outside_ci, pytest.mark.spark]

_SMALL_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def submission(folder, master, *arguments):
    """With `local-cluster`, spark-submit starts a master, workers, and executors that are processes of their own."""
    folder.mkdir()
    settings = hadoop_s3_settings() | {
        "spark.driver.host": "127.0.0.1",
        "spark.executor.extraJavaOptions": _SMALL_JVM,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
        "spark.cores.max": 2,
        "spark.master.rest.enabled": "false",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.eventLog.dir": folder.as_uri(),
        "spark.log.level": "WARN",
    }
    options = [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]
    command = ["spark-submit", "--master", master, *options, CHECKOUT / "jobs" / "run.py", *arguments]
    # The workers keep their folders under Spark's home, so it is given one of links.
    (folder / "home").mkdir()
    for name in ("bin", "jars", "python"):
        (folder / "home" / name).symlink_to(running_home() / name)
    variables = {"SPARK_HOME": folder / "home", "SPARK_SCALA_VERSION": "2.13", "SPARK_LOCAL_HOSTNAME": "127.0.0.1"}
    return running(command, folder / "submit.log", environment(SPARK_SUBMIT_OPTS=_SMALL_JVM, **variables))


def executors_with_tasks(folder):
    (log,) = folder.glob("app-*")
    events = map(json.loads, log.read_text().splitlines())
    return {event["Task Info"]["Executor ID"] for event in events if event["Event"] == "SparkListenerTaskEnd"}


def test_two_executors_and_two_runs_at_once_give_the_results_of_a_disk(s3, published, tmp_path, monkeypatch, command):
    bucket = s3.bucket(World(tmp_path / "world").folder)
    project, out = f"{bucket}/project.toml", f"{bucket}/out"
    with ExitStack() as started:
        whole = started.enter_context(submission(tmp_path / "whole", "local-cluster[2,1,1024]", project))
        options = ("--stage", "correct", "--country", "AT")
        beside = started.enter_context(submission(tmp_path / "beside", "local[1]", project, *options))
        wait_for_line("homogenize: started", whole)
        with pytest.raises(isogal.SetupError, match="another isogal run is at work"):
            isogal.run(project)
        assert_succeeds(beside, 1800)
        assert_succeeds(whole, 1800)
    assert len(executors_with_tasks(tmp_path / "whole")) == 2
    assert sorted(run.status for run in list_runs(project)) == ["published", "staged"]
    Outcome.of(project, out).assert_equals(Outcome.of("", published.out))

    # As on a new machine, which has no copy and no hash of any file.
    monkeypatch.setenv("ISOGAL_CACHE", str(tmp_path / "cache"))
    with s3.downloads() as names:
        assert isogal.run(project).status == "unchanged"
        assert json.loads(command("run", project, "--dry-run")[1]) == {"countries": [], "publish": False}
        StoragePath.at(f"{bucket}/IT.csv").write_bytes(b"another delivery")
        assert json.loads(command("run", project, "--dry-run")[1]) == {"countries": ["IT"], "publish": True}
    assert "project.toml" in names
    assert not names & {"west.tif", "east.tif", *(f"{country}.csv" for country in SOURCES.values())}

    assert command("maintain", project, "--keep", 1)[0] == 0
    assert command("export", project, f"{bucket.replace('s3:', 's3a:')}/share/stations.csv")[0] == 0
    assert StoragePath.at(f"{bucket}/share/stations.csv").read_bytes().count(b"\n") == 721
