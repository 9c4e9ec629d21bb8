import subprocess
import sys

import pytest

SCRIPT = """
import sys, time
from pathlib import Path
import pyarrow as pa
from isogal.pipeline.session import spark_session

def report(batches):
    list(batches)
    yield pa.record_batch({"ready": ["isogal.pipeline.tasks" in sys.modules]})

with spark_session(None, name="workers", delta=False, log_file=Path(sys.argv[1]), tasks=True) as spark:
    while (job := spark.sparkContext.statusTracker().getJobInfo(0)) is None or job.status == "RUNNING":
        time.sleep(0.2)
    print(spark.range(1, numPartitions=1).mapInArrow(report, "ready boolean").first().ready)
"""


@pytest.mark.slow
def test_the_first_task_gets_a_worker_that_started_with_the_session(tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path / "spark.log"]
    assert subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout == "True\n"
