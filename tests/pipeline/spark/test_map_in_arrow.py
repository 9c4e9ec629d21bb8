"""Executors write the files themselves, so a task that Spark repeats must not count twice."""

import pyarrow as pa
import pytest
from pyspark import TaskContext

from isogal.pipeline.spark.map_in_arrow import map_to_folder, task_ids
from isogal.storage.output_folder import Output
from isogal.storage.stage_cache import StageCache

ROWS = pa.schema([("source", pa.string()), ("line", pa.int64())])


def fail_once_after_the_first_row(partition):
    for line in partition["id"].to_pylist():
        yield pa.table([["odd" if line % 2 else "even"], [line]], schema=ROWS)
        if TaskContext.get().attemptNumber() == 0:
            raise ConnectionError("a fault that passes")


@pytest.mark.spark
@pytest.mark.slow
def test_the_files_of_a_failed_attempt_are_in_no_result(spark, tmp_path):
    results, sources = StageCache(Output.of("", tmp_path)), ["even", "empty", "odd"]
    with results.attempt("ingest") as folder:
        written = map_to_folder("ingest", task_ids(spark, 8, 2), 8, fail_once_after_the_first_row, sources, folder)
    for source, result in zip(sources, written, strict=True):
        results.keep("ingest", source, result.folder, {}, result.files)
    found = [results.find("ingest", source).dataset(ROWS).to_table()["line"].to_pylist() for source in sources]
    assert found == [[0, 2, 4, 6], [], [1, 3, 5, 7]]
    assert len(folder.file_sizes()) == sum(len(result.files) for result in written) + 2
