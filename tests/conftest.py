import gc
import logging
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from isogal.cli.main import main
from tests.pipeline.world import World

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a file's fixtures share a process, and so do the quick ones on Spark. The longest go first."""
    for item in items:
        shares_spark = "spark" in item.fixturenames and not item.get_closest_marker("slow")
        item.add_marker(pytest.mark.xdist_group("spark" if shares_spark else str(item.path)))
    items.sort(key=lambda item: ("spark" not in item.fixturenames, not item.get_closest_marker("spark")))
    # The modules' objects stay to the end, so the collector need not visit them.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for all tests, because starting Spark and Delta costs more than any run on it."""
    from pyspark.logger import PySparkLogger

    from isogal.pipeline.spark.session import spark_session

    # Pytest adds its handlers to Spark's loggers too, which would make `caplog.text` JSON for all later tests.
    PySparkLogger.addHandler = logging.Logger.addHandler
    log_file = tmp_path_factory.mktemp("spark") / "spark.log"
    with spark_session(None, name="isogal tests", delta=True, log_file=log_file) as session:
        yield session


@pytest.fixture
def world(tmp_path):
    return World(tmp_path / "world")


@pytest.fixture
def command(capsys):
    """Run `isogal` in this process, and return its exit status, standard output and standard error."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture(scope="session", autouse=True)
def private_tile_store(tmp_path_factory):
    """Tests share the user's compiled kernels and jars, but neither read nor litter the user's tiles."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ISOGAL_TILES", str(tmp_path_factory.mktemp("tiles")))
        yield


@pytest.fixture(scope="session", autouse=True)
def no_public_servers(tmp_path_factory):
    """Every download goes to a loopback port that this process holds and does not listen on, and to a new folder."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("ISOGAL_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setenv("ISOGAL_DOWNLOADS", str(tmp_path_factory.mktemp("downloads")))
        yield
