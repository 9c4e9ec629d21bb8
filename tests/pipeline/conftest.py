import shutil
from types import SimpleNamespace

import pytest

import isogal
from tests.pipeline.world import World
from tests.storage.s3 import s3  # noqa: F401


@pytest.fixture(scope="session")
def published(spark, tmp_path_factory):
    """One finished run in Delta, which no test may change."""
    world = World(tmp_path_factory.mktemp("published"))
    out = world.folder / "Süd {v1} 100% o'k"
    return SimpleNamespace(project=world.project, out=out, summary=isogal.run(world.project, out, spark))


@pytest.fixture
def copy_of_output(published, tmp_path):
    return shutil.copytree(published.out, tmp_path / "out")
