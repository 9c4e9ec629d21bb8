"""The SparkSession: the caller's, the one that spark-submit describes, or a local one of our own."""

import logging
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from isogal.base.errors import SetupError
from isogal.base.files import cache_folder
from isogal.base.parallel import core_count
from isogal.base.progress import log
from isogal.pipeline.jars import delta_jars
from isogal.pipeline.java import find_java, spark_home

_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
DELTA_SETTINGS = {
    "spark.sql.extensions": _EXTENSION,
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
# For one machine only. A cluster's own settings are left alone.
_LOCAL_SETTINGS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
    # Else each task sorts its rows by country, although every file that it reads has only one.
    "spark.sql.maxConcurrentOutputFileWriters": "16",
    "spark.databricks.delta.snapshotPartitions": "1",
    # The checksum makes each commit read the whole log back through Spark.
    "spark.databricks.delta.writeChecksumFile.enabled": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
# A short job ends before the optimizing compiler has paid for itself.
_SHORT_JOB_OPTIONS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
# In a long one it waits some 30 times as long as usual, and so takes up the loops over rows and not the planner.
# The loop that Spark generates for a wide table is larger than Java would compile unasked.
_LONG_JOB_OPTIONS = (
    "-XX:+UseParallelGC -XX:-DontCompileHugeMethods -XX:Tier4InvocationThreshold=150000 "
    "-XX:Tier4MinInvocationThreshold=20000 -XX:Tier4CompileThreshold=400000 -XX:Tier4BackEdgeThreshold=1000000"
)


@contextmanager
def spark_session(
    given: SparkSession | None, *, name: str, delta: bool, log_file: Path, short: bool = True, tasks: bool = False
) -> Iterator[SparkSession]:
    """Yield a session that can write the format. Only a session that starts here also stops here.

    `tasks` says that Python tasks will follow.
    """
    if given is None and SparkContext._active_spark_context is not None:
        given = SparkSession.builder.getOrCreate()
    if given is not None:
        _check_callers(given, delta)
        yield given
    elif SparkContext._gateway is not None or "PYSPARK_GATEWAY_PORT" in os.environ:
        with _submitted_session(name, delta) as spark:
            yield spark
    else:
        with _local_session(name, delta, log_file, short, tasks) as spark:
            yield spark


def _check_callers(spark: SparkSession, delta: bool) -> None:
    if not isinstance(spark, SparkSession) or type(spark).__module__.startswith("pyspark.sql.connect"):
        raise SetupError("isogal broadcasts tiles, which Spark Connect cannot do. Pass a classic SparkSession.")
    if delta and "Delta" not in (spark.conf.get("spark.sql.extensions", "") or ""):
        settings = ", ".join(f"{key}={value}" for key, value in DELTA_SETTINGS.items())
        raise SetupError(
            f"This SparkSession was started without Delta. Start it with {settings}, and spark.jars set to what "
            '`isogal jars` prints; or write format = "parquet" under [storage] in the project file.'
        )


@contextmanager
def _submitted_session(name: str, delta: bool) -> Iterator[SparkSession]:
    """The master and settings are the submission's. What it leaves out of Delta is added."""
    SparkContext._ensure_initialized()
    conf = SparkConf()
    if conf.get("spark.master", "local").startswith("local"):
        for key, value in _LOCAL_SETTINGS.items():
            conf.setIfMissing(key, value)
    if delta:
        _add_delta(conf)
    if conf.get("spark.app.name", ".py").endswith(".py"):
        conf.setAppName(name)
    with SparkSession.builder.config(conf=conf).getOrCreate() as spark:
        _quieten_accumulators(spark)
        yield spark


def _add_delta(conf: SparkConf) -> None:
    jvm: Any = SparkContext._jvm
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    if loader.getResource(_EXTENSION.replace(".", "/") + ".class") is None:
        jars = delta_jars()
        for jar in jars:
            loader.addURL(jvm.java.net.URL(jar.as_uri()))
        _extend(conf, "spark.jars", [jar.as_uri() for jar in jars])
    _extend(conf, "spark.sql.extensions", [_EXTENSION])
    for key, value in DELTA_SETTINGS.items():
        conf.setIfMissing(key, value)


def _extend(conf: SparkConf, key: str, values: Sequence[str]) -> None:
    present = [value for value in conf.get(key, "").split(",") if value]
    conf.set(key, ",".join(dict.fromkeys([*present, *values])))


@contextmanager
def _local_session(name: str, delta: bool, log_file: Path, short: bool, tasks: bool) -> Iterator[SparkSession]:
    find_java()
    cores = core_count()
    settings = _LOCAL_SETTINGS | {
        # A second try covers a Python worker that was killed.
        "spark.master": f"local[{cores},2]",
        "spark.app.name": name,
        # Else DataFrames would not share the workers that `_start_workers` starts.
        "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled": "false",
        # Else Spark leaves an empty spark-warehouse in the user's folder.
        "spark.sql.warehouse.dir": str(cache_folder() / "warehouse"),
        "spark.driver.memory": os.environ.get("SPARK_DRIVER_MEMORY", f"{1024 + 384 * cores}m"),
        "spark.driver.extraJavaOptions": _SHORT_JOB_OPTIONS if short else _LONG_JOB_OPTIONS,
    }
    if delta:
        settings |= DELTA_SETTINGS | {"spark.driver.extraClassPath": os.pathsep.join(map(str, delta_jars()))}
    conf = SparkConf(loadDefaults=False).setAll(list(settings.items()))
    log_file.parent.mkdir(parents=True, exist_ok=True)
    log.info("Spark: starting on %d cores, with its log in %s", cores, log_file)
    # The JVM is made to match this Python, whatever other Spark the machine has.
    variables = {"SPARK_HOME": str(spark_home()), "PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    with log_file.open("ab") as chatter, _environment(variables):
        try:
            gateway = launch_gateway(conf, {"stdout": chatter, "stderr": chatter})
        except PySparkRuntimeError as error:
            raise SetupError(f"Java stopped before Spark had started. Its last words are in {log_file}.") from error
        try:
            # When Java dies, py4j logs tracebacks on the root logger, which would print them for want of a handler.
            logging.getLogger().addHandler(silence := logging.NullHandler())
            context = SparkContext(conf=conf, gateway=gateway)
            starting = threading.Thread(target=_start_workers, args=(context, cores if tasks else 0))
            starting.start()
            spark = SparkSession(context)
            try:
                _quieten_accumulators(spark)
                yield spark
            finally:
                _stop(spark)
                starting.join()
        finally:
            logging.getLogger().removeHandler(silence)
            _end_java(gateway)


def _start_workers(context: SparkContext, count: int) -> None:
    """Their imports take seconds, as does Java's first query, which leaves a core free."""

    def prepare(_: int) -> None:
        import_module("isogal.pipeline.tasks")

    # The first real task meets the same fault, and reports it.
    with suppress(Exception):
        if count:
            context.range(count, numSlices=count).foreach(prepare)


def _quieten_accumulators(spark: SparkSession) -> None:
    """When Java dies, pyspark's thread for accumulators would print a traceback above the error that says so."""
    server: Any = spark.sparkContext._accumulatorServer
    report = server.handle_error

    def report_all_but_a_lost_connection(*request: object) -> None:
        if not isinstance(sys.exception(), EOFError | ConnectionError):
            report(*request)

    server.handle_error = report_all_but_a_lost_connection


def _stop(spark: SparkSession) -> None:
    """If Java has died, the error that says so must not be hidden by another."""
    with suppress(Py4JError, ConnectionError), warnings.catch_warnings(action="ignore"):
        spark.stop()


def _end_java(gateway: Any) -> None:
    """pyspark would keep the JVM, with its jars and its log file, for the next session of this process."""
    gateway.shutdown()
    SparkContext._gateway = SparkContext._jvm = SparkContext._active_spark_context = None
    SparkSession._instantiatedSession = SparkSession._activeSession = None
    gateway.proc.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        gateway.proc.wait(timeout=20)
    gateway.proc.kill()


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
