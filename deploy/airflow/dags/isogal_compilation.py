"""Correct the stations of each country that has changed, side by side; then make the grid, publish and maintain.

`isogal` and `spark-submit` must be on the workers' PATH, from an environment that has isogal. docs/deployment.md lists
the variables that configure this file.
"""

import json
import os
import re
import subprocess
from datetime import timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import Connection, Param, dag, task


def spark_settings() -> dict[str, str]:
    """Each is passed by itself, because a whole file would take the place of the cluster's defaults."""
    file = os.environ.get("ISOGAL_SPARK_PROPERTIES")
    text = Path(file).read_text(encoding="utf-8") if file else ""
    return dict(re.findall(r"(?m)^[ \t]*([^#!=\s][^=\s]*)[ \t]*=?[ \t]*(.*?)[ \t]*$", text))


CONNECTION = os.environ.get("ISOGAL_SPARK_CONNECTION", "spark_default")
SUBMISSION: dict[str, Any] = {
    "conn_id": CONNECTION,
    "application": os.environ.get("ISOGAL_JOB") or str(Path(__file__).resolve().parents[3] / "jobs" / "run.py"),
    "conf": spark_settings(),
}


def common_arguments(params: dict[str, Any]) -> list[str]:
    return [params["project"], *(["--out", params["out"]] if params["out"] else [])]


def run_arguments(params: dict[str, Any]) -> list[str]:
    return [*common_arguments(params), *(f"--country={country}" for country in params["countries"] or ())]


def isogal(*arguments: str) -> str:
    """Run a command that needs no Java on this worker, and return what it prints."""
    done = subprocess.run(["isogal", *arguments], capture_output=True, text=True, check=False)
    print(done.stderr, done.stdout, sep="")
    if done.returncode:
        raise RuntimeError(f"isogal {arguments[0]} ended with status {done.returncode}: {done.stderr[-2000:]}")
    return done.stdout


@dag(
    dag_id="isogal_compilation",
    schedule=os.environ.get("ISOGAL_SCHEDULE", "@daily") or None,
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 2, "retry_delay": timedelta(minutes=2)},
    params={
        "project": Param(
            os.environ.get("ISOGAL_PROJECT", "/data/project.toml"),
            type="string",
            minLength=1,
            description="Path or URI of the project file.",
        ),
        "out": Param(
            os.environ.get("ISOGAL_OUT"),
            type=["null", "string"],
            description="Folder or URI of the output. Empty: out/ beside the project file.",
        ),
        "countries": Param(
            [],
            type=["null", "array"],
            description="Countries to read again. The others stay as last published. Empty: all.",
        ),
        "keep": Param(
            int(os.environ["ISOGAL_KEEP"]) if os.environ.get("ISOGAL_KEEP") else None,
            type=["null", "integer"],
            minimum=1,
            description="How many published runs keep their rows and products. Empty: all.",
        ),
    },
    doc_md=__doc__,
    tags=["isogal"],
)
def compilation() -> None:
    @task(multiple_outputs=True)
    def find_work(params: dict[str, Any]) -> dict[str, Any]:
        # Without its connection the operator would silently submit to YARN.
        Connection.get(CONNECTION)
        pending = json.loads(isogal("run", *run_arguments(params), "--dry-run"))
        staged = [*common_arguments(params), "--stage", "correct", "--country"]
        return {
            "correct": [[*staged, country] for country in pending["countries"]],
            "publish": [run_arguments(params)] if pending["publish"] else [],
        }

    @task
    def arguments_of(submissions: list[list[str]]) -> list[list[str]]:
        """Airflow maps a task only over the whole result of another."""
        return submissions

    @task(trigger_rule="none_failed")
    def maintain(params: dict[str, Any]) -> None:
        isogal("maintain", *common_arguments(params), *([f"--keep={params['keep']}"] if params["keep"] else []))

    work = find_work()
    # A task that is mapped over nothing is skipped.
    correct = SparkSubmitOperator.partial(
        task_id="correct",
        name="isogal correct",
        max_active_tis_per_dag=int(os.environ.get("ISOGAL_PARALLEL_COUNTRIES", "4")),
        map_index_template="{{ task.application_args[-1] }}",
        **SUBMISSION,
    ).expand(application_args=arguments_of.override(task_id="list_countries")(work["correct"]))
    publish = SparkSubmitOperator.partial(
        task_id="grid_and_publish", name="isogal publish", trigger_rule="none_failed", **SUBMISSION
    ).expand(application_args=arguments_of.override(task_id="list_arguments")(work["publish"]))
    correct >> publish >> maintain()


compilation()
