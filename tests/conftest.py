from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from isogal.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share Spark, or a file's fixtures, share a process. The longest start first."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("spark" if "spark" in item.fixturenames else str(item.path)))
    items.sort(key=lambda item: ("spark" not in item.fixturenames, not item.get_closest_marker("spark")))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared is absent")
    return folder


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
