"""The DAG under a real scheduler, API server and DAG processor on loopback, with real spark-submit calls."""

import json
import secrets
import socket
import sqlite3
import subprocess
from contextlib import ExitStack, closing

import pytest

from isogal.storage.reading import list_runs
from tests.pipeline.processes import CHECKOUT, environment, free_port, running, wait_for
from tests.pipeline.world import SOURCES, Outcome

pytestmark = [pytest.mark.slow, pytest.mark.spark]

AIRFLOW = CHECKOUT / ".venv-airflow" / "bin" / "airflow"
DAG = "isogal_compilation"


def settings(home, port):
    variables = environment(
        AIRFLOW_HOME=home,
        AIRFLOW__CORE__DAGS_FOLDER=CHECKOUT / "deploy" / "airflow" / "dags",
        AIRFLOW__CORE__LOAD_EXAMPLES=False,
        AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION=False,
        AIRFLOW__CORE__PARALLELISM=3,
        AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT=300,
        AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT=300,
        AIRFLOW__API__BASE_URL=f"http://127.0.0.1:{port}",
        AIRFLOW__CORE__EXECUTION_API_SERVER_URL=f"http://127.0.0.1:{port}/execution/",
        AIRFLOW__API_AUTH__JWT_SECRET=secrets.token_hex(32),
        AIRFLOW_CONN_SPARK_DEFAULT=json.dumps({"conn_type": "spark", "host": "local[1]"}),
        ISOGAL_SCHEDULE="",
        SPARK_SUBMIT_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        no_proxy="127.0.0.1",
    )
    # After isogal's environment, so that spark-submit and its Python are isogal's.
    return variables | {"PATH": f"{variables['PATH']}:{AIRFLOW.parent}"}


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_dag_runs_the_countries_side_by_side_and_then_publishes(published, tmp_path):
    subprocess.run([CHECKOUT / "deploy" / "airflow" / "install.sh"], check=True)
    port, out = free_port(), tmp_path / "out"
    variables = settings(tmp_path / "airflow", port)

    def airflow(*arguments):
        done = subprocess.run([AIRFLOW, *arguments], env=variables, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]

    def ask(query):
        with closing(sqlite3.connect(tmp_path / "airflow" / "airflow.db", timeout=60)) as database:
            return database.execute(query).fetchall()

    airflow("db", "migrate")
    with ExitStack() as started:

        def start(*arguments):
            return started.enter_context(running([AIRFLOW, *arguments], tmp_path / f"{arguments[0]}.log", variables))

        server = start("api-server", "--host", "127.0.0.1", "--port", port, "--workers", 1, "--apps", "execution")
        processor = start("dag-processor")
        wait_for(lambda: ask("SELECT 1 FROM serialized_dag") or ask("SELECT 1 FROM import_error"), processor, pause=1)
        assert ask("SELECT stacktrace FROM import_error") == []
        wait_for(lambda: is_listening(port), server, pause=1)
        scheduler = start("scheduler", "--skip-serve-logs")
        airflow("dags", "trigger", DAG, "--conf", json.dumps({"project": str(published.project), "out": str(out)}))
        ended = "SELECT state FROM dag_run WHERE state IN ('success', 'failed')"
        failing = "SELECT task_id FROM task_instance WHERE state = 'up_for_retry'"
        states = wait_for(lambda: ask(ended) or ask(failing), scheduler, seconds=1200, pause=2)
        assert states == [("success",)], f"the tasks' logs are in {tmp_path / 'airflow' / 'logs'}"

    tasks = ask("SELECT rendered_map_index, start_date, end_date FROM task_instance WHERE task_id = 'correct'")
    assert sorted(country for country, *_ in tasks) == sorted(SOURCES.values())
    assert max(start for _, start, _ in tasks) < min(end for *_, end in tasks)
    *staged, last = list_runs("", out)
    assert sorted(name for run in staged for name in run.computed["correct"]) == sorted(SOURCES)
    assert (last.status, last.computed) == ("published", {})
    Outcome.of("", out).assert_equals(Outcome.of("", published.out))
