"""A standalone master and two workers on loopback, and the job from a packed environment."""

import json
import os
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from isogal.pipeline.spark.java import spark_home
from tests.pipeline.processes import CHECKOUT, assert_succeeds, environment, free_port, running, wait_for, wait_for_line
from tests.pipeline.world import Outcome

pytestmark = [pytest.mark.slow, pytest.mark.spark]

_SMALL_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """The archive, and variables under which the only isogal to be found is the one in it."""
    folder = tmp_path_factory.mktemp("packed")
    # Packing takes minutes, so an archive may be given.
    archive = Path(os.environ.get("ISOGAL_TEST_ARCHIVE") or folder / "environment.tar.gz")
    if not archive.exists():
        subprocess.run(
            [CHECKOUT / "deploy" / "pack-environment.sh", archive], env=environment(PIP_COMPILE=0), check=True
        )
    subprocess.run(["tar", "-xzf", archive, "-C", folder], check=True)
    system = [entry for entry in os.environ["PATH"].split(os.pathsep) if not entry.startswith(str(CHECKOUT))]
    variables = environment(SPARK_HOME=spark_home(), PATH=os.pathsep.join([str(folder / "bin"), *system]))
    variables.pop("PYTHONPATH", None)
    where = "import isogal, sys; print(isogal.__file__, *sys.path)"
    paths = subprocess.check_output(["python", "-c", where], env=variables, cwd=folder, text=True)
    assert paths.startswith(str(folder)) and str(CHECKOUT) not in paths
    return SimpleNamespace(archive=archive, variables=variables)


@pytest.fixture(scope="module")
def cluster(packed, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    address, loopback = f"spark://127.0.0.1:{port}", ("--host", "127.0.0.1", "--webui-port", "0")
    daemon = packed.variables | {"SPARK_DAEMON_JAVA_OPTS": f"{_SMALL_JVM} -Dspark.master.rest.enabled=false"}
    launch = spark_home() / "bin" / "spark-class"
    with ExitStack() as started:
        command = [launch, "org.apache.spark.deploy.master.Master", *loopback, "--port", port]
        master = started.enter_context(running(command, folder / "master.log", daemon))
        wait_for_line("I have been elected leader", master)
        workers = []
        for name in ("one", "two"):
            size = ("--cores", 1, "--memory", "2g", "--work-dir", folder / name)
            command = [launch, "org.apache.spark.deploy.worker.Worker", *loopback, *size, address]
            workers.append(started.enter_context(running(command, folder / f"{name}.log", daemon)))
        for worker in workers:
            wait_for_line("Successfully registered with master", worker)
        yield SimpleNamespace(address=address, workers=workers)


@pytest.fixture
def submit(packed, cluster, published, tmp_path):
    """Starts the documented recipe, with the documented settings made to fit this machine."""
    (tmp_path / "events").mkdir()
    own = {
        "spark.executor.cores": 1,
        "spark.cores.max": 2,
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
        "spark.executor.extraJavaOptions": _SMALL_JVM,
        "spark.driver.extraJavaOptions": _SMALL_JVM,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.eventLog.dir": (tmp_path / "events").as_uri(),
    }
    settings = tmp_path / "spark.conf"
    documented = (CHECKOUT / "conf" / "spark-cluster.conf").read_text()
    settings.write_text(documented + "".join(f"{key} {value}\n" for key, value in own.items()))
    recipe = [CHECKOUT / "deploy" / "standalone.sh", cluster.address, packed.archive]
    command = [*recipe, published.project.as_uri(), "--out", (tmp_path / "out").as_uri()]
    return running(command, tmp_path / "submit.log", packed.variables | {"SPARK_PROPERTIES": str(settings)})


def events(folder):
    """Spark's own event log, as far as it is written."""
    (log,) = (folder / "events").glob("app-*")
    return [json.loads(line) for line in log.read_text().split("\n")[:-1]]


def correcting_stage(folder):
    """The number of the stage that follows the shuffle, or None before its job has started."""
    for job in events(folder):
        described = job.get("Properties", {}).get("spark.job.description") == "isogal: correct"
        if job["Event"] == "SparkListenerJobStart" and described and len(job["Stage IDs"]) == 2:
            return max(job["Stage IDs"])
    return None


def tasks_that_corrected(folder):
    stage = correcting_stage(folder)
    return [event for event in events(folder) if "Task End Reason" in event and event["Stage ID"] == stage]


def executor_of(worker, application):
    for child in worker.children():
        with suppress(psutil.NoSuchProcess):
            if application in child.cmdline():
                return child
    return None


def test_both_executors_correct_and_the_results_are_those_of_local_mode(submit, published, tmp_path):
    with submit as submission:
        assert_succeeds(submission)
    ended = tasks_that_corrected(tmp_path)
    working = [task for task in ended if task["Task Metrics"]["Shuffle Read Metrics"]["Total Records Read"]]
    assert len({task["Task Info"]["Executor ID"] for task in working}) == 2
    Outcome.of("", tmp_path / "out").assert_equals(Outcome.of("", published.out))


def test_the_loss_of_an_executor_loses_nothing(submit, cluster, published, tmp_path):
    with submit as submission:
        wait_for_line("correct: started", submission)
        # The executor of an earlier application may still be ending.
        (log,) = (tmp_path / "events").glob("app-*")
        application = log.name.removesuffix(".inprogress")
        executor = wait_for(lambda: executor_of(cluster.workers[0], application), submission)
        # Held still from the moment that the corrections begin, it cannot finish the task that it is given.
        wait_for(lambda: correcting_stage(tmp_path), submission)
        executor.suspend()
        time.sleep(5)
        executor.kill()
        assert_succeeds(submission)
    assert "ExecutorLostFailure" in {task["Task End Reason"]["Reason"] for task in tasks_that_corrected(tmp_path)}
    Outcome.of("", tmp_path / "out").assert_equals(Outcome.of("", published.out))
