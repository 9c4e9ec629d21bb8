import shutil
from types import SimpleNamespace

import pytest

import isogal
from isogal.pipeline.session import spark_session
from tests.pipeline.world import World


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for all tests, because starting Spark and Delta costs more than any run on it."""
    log_file = tmp_path_factory.mktemp("spark") / "spark.log"
    with spark_session(None, name="isogal tests", delta=True, log_file=log_file) as session:
        yield session


@pytest.fixture(scope="session")
def published(spark, tmp_path_factory):
    """One finished run in Delta, which no test may change."""
    world = World(tmp_path_factory.mktemp("published"))
    out = world.folder / "Süd {v1} 100% o'k"
    return SimpleNamespace(project=world.project, out=out, summary=isogal.run(world.project, out, spark))


@pytest.fixture
def copy_of_output(published, tmp_path):
    return shutil.copytree(published.out, tmp_path / "out")


@pytest.fixture
def world(tmp_path):
    return World(tmp_path / "world")
