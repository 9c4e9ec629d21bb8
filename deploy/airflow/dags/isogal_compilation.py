"""Correct the stations of each country side by side, then make the grid and publish.

`spark-submit` must be on the workers' PATH, from an environment that has isogal. docs/deployment.md lists the
variables that configure this file.
"""

import os
import tomllib
from datetime import timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import Connection, ObjectStoragePath, Param, dag, task

CONNECTION = os.environ.get("ISOGAL_SPARK_CONNECTION", "spark_default")
SUBMISSION: dict[str, Any] = {
    "conn_id": CONNECTION,
    "application": os.environ.get("ISOGAL_JOB") or str(Path(__file__).resolve().parents[3] / "jobs" / "run.py"),
    "properties_file": os.environ.get("ISOGAL_SPARK_PROPERTIES"),
}


def common_arguments(params: dict[str, Any]) -> list[str]:
    return [params["project"], *(["--out", params["out"]] if params["out"] else [])]


def countries_of(project: str) -> list[str]:
    """A source that names no country has a preset, which starts with one."""
    sources = tomllib.loads(ObjectStoragePath(project).read_bytes().decode("utf-8-sig"))["source"]
    return sorted({source.get("country") or source["preset"].partition("-")[0] for source in sources})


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
    },
    doc_md=__doc__,
    tags=["isogal"],
)
def compilation() -> None:
    @task
    def list_countries(params: dict[str, Any]) -> list[list[str]]:
        # Without its connection the operator would silently submit to YARN.
        Connection.get(CONNECTION)
        countries = params["countries"] or countries_of(params["project"])
        return [[*common_arguments(params), "--stage", "correct", "--country", country] for country in countries]

    @task
    def list_arguments(params: dict[str, Any]) -> list[str]:
        return [*common_arguments(params), *(f"--country={country}" for country in params["countries"] or ())]

    correct = SparkSubmitOperator.partial(
        task_id="correct",
        name="isogal correct",
        max_active_tis_per_dag=int(os.environ.get("ISOGAL_PARALLEL_COUNTRIES", "4")),
        map_index_template="{{ task.application_args[-1] }}",
        **SUBMISSION,
    ).expand(application_args=list_countries())
    correct >> SparkSubmitOperator(
        task_id="grid_and_publish", name="isogal publish", application_args=list_arguments(), **SUBMISSION
    )


compilation()
