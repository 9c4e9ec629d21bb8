import numpy as np
import pytest
import xarray as xr

from isogal import InputError
from isogal.stages.grid.exchange.node_files import read_nodes
from isogal.stages.grid.exchange.rounds import export_nodes
from tests.benchmarks.exchange import exchange, owner
from tests.interpolation.surveys import buried_masses, project_of, scattered, station_table

CORNER, GRID = (10.5, 46.36), {"spacing": "2 km", "region": [10, 11, 46, 46.7]}
STATIONS = scattered(600, side=78)
VALUES = buried_masses(*STATIONS) + np.random.default_rng(0).normal(0, 0.2, 600)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exchange")
    return folder, *exchange(folder, *STATIONS, VALUES, CORNER, GRID)


@pytest.mark.slow
def test_three_providers_end_near_the_pooled_grid(finished):
    _, rounds, differences = finished
    assert rounds <= 4
    assert np.abs(differences).max() < 1.5


def test_each_exports_the_nodes_of_its_territory_and_no_station(finished):
    for number in range(3):
        longitude, latitude, *_ = read_nodes(str(finished[0] / f"{number}.csv"))[0]
        assert set(owner(longitude + 1e-6, latitude + 1e-6, CORNER)) == {number}
        assert len(np.unique(longitude)) < 25


def test_the_files_merge_into_one_grid(finished, command, tmp_path):
    assert command("merge-nodes", finished[0] / "*.csv", "--out", tmp_path)[0] == 0
    assert xr.load_dataset(tmp_path / "grid.nc")["complete_bouguer_anomaly"].notnull().all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2670", "2400", "density is 2400"),
        ("2 km", "4 km", "spacing is '4 km'"),
        ("# isogal", "", "not a file of nodes"),
        ("\n10.9", "\n10.8", "not a node of the common grid"),
        ("\n10.9", "\n,10.9", "not a file of nodes"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(finished, command, tmp_path, old, new, message):
    (tmp_path / "odd.csv").write_text((finished[0] / "1.csv").read_text().replace(old, new))
    status, _, error = command("merge-nodes", finished[0] / "0.csv", tmp_path / "odd.csv", "--out", tmp_path)
    assert status == 2 and message in error and "odd.csv" in error


def test_a_provider_needs_the_common_grid_and_may_not_overwrite_a_neighbour(finished):
    stations, folder = station_table(*STATIONS, VALUES), finished[0]
    with pytest.raises(InputError, match=r"Set grid\.region"):
        export_nodes(project_of(), stations, folder / "new.csv")
    with pytest.raises(InputError, match="Choose another --out"):
        export_nodes(project_of(grid=GRID | {"territory": str(folder / "0.geojson")}), stations, folder / "0.csv")
