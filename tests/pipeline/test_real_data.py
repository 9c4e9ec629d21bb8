import csv

import numpy as np
import pytest

import isogal
from isogal.storage.reading import read_table
from tests.pipeline.world import assert_same_rows, in_order

pytestmark = pytest.mark.spark


@pytest.mark.slow
@pytest.mark.outside_ci
def test_clear_lake_matches_the_published_anomalies(shared, spark, tmp_path):
    project = shared / "data" / "clear-lake" / "project.toml"
    summary = isogal.run(project, tmp_path, spark)
    assert (summary.rows_read, summary.rows_rejected) == (2929, 0)
    stations = in_order(read_table(project, tmp_path, "stations"))
    with (project.parent / "stations.csv").open() as file:
        published = np.array([float(row["CBA"]) for row in csv.DictReader(file)])
    difference = stations["complete_bouguer_anomaly"].to_numpy() - published
    print(f"median absolute {np.median(np.abs(difference)):.3f}, standard deviation {difference.std():.3f} mGal")
    assert np.median(np.abs(difference)) <= 0.15
    assert difference.std() <= 0.40
    assert_same_rows(stations, isogal.reduce(project).drop_columns("flags"))


@pytest.mark.slow
@pytest.mark.outside_ci
def test_southern_africa_accounts_for_every_row(shared, spark, tmp_path):
    project = shared / "data" / "southern-africa" / "project.toml"
    print(isogal.run(project, tmp_path, spark))
    stations, rejected = (read_table(project, tmp_path, name) for name in ("stations", "rejected"))
    assert sorted(stations["line"].to_pylist() + rejected["line"].to_pylist()) == list(range(1, 14_560))
    assert stations["kind"].to_pylist().count("marine") == 200
    assert stations["complete_bouguer_anomaly"].null_count == 0
