import threading

import numpy as np
import pytest
import xarray as xr

from isogal import InputError
from isogal.compilation import assess, make_grids
from isogal.compilation.head_start import head_start
from tests.gridding.surveys import Ridges, project_of, scattered, station_table

STATED = {"spacing": "5 km", "region": [10, 13, 46, 47.3]}


class Counting(Ridges):
    calls = 0

    def at_surface(self, longitude, latitude, watch=None):
        self.calls += 1
        return super().at_surface(longitude, latitude)


def assessed(project):
    longitude, latitude = scattered(40)
    return assess(project, station_table(longitude, latitude, np.sin(longitude) + latitude))


@pytest.mark.parametrize(
    "grid",
    [
        STATED,
        STATED | {"crs": "EPSG:3035", "extra_spacings": ["9 km"]},
        {"spacing": "5 km"},
        {"region": STATED["region"]},
    ],
)
def test_the_grids_are_the_same_and_no_node_is_corrected_twice(grid):
    project, corrector = project_of(grid=grid), Counting()
    with head_start(project, corrector) as begun:
        assessment = assessed(project)
        found = make_grids(project, assessment, corrector, begun).grids
    assert (begun is not None, corrector.calls) == (STATED.keys() <= grid.keys(), len(found))
    for one, expected in zip(found, make_grids(project, assessment, Ridges()).grids, strict=True):
        xr.testing.assert_identical(one, expected)


def test_a_fault_at_the_nodes_is_reported_by_the_grid_stage():
    class Damaged:
        def at_surface(self, *_):
            raise InputError("dem.tif: cannot be read")

    project = project_of(grid=STATED)
    with head_start(project, Damaged()) as begun, pytest.raises(InputError, match=r"dem\.tif"):
        make_grids(project, assessed(project), Ridges(), begun)


def test_a_run_that_fails_does_not_wait_for_all_the_nodes():
    class Slow:
        done = 0

        def at_surface(self, longitude, latitude, watch):
            with watch("nodes", 1000) as advance:
                for _ in range(1000):
                    threading.Event().wait(0.05)
                    self.done += 1
                    advance(1)

    with pytest.raises(InputError, match="No station"), head_start(project_of(grid=STATED), corrector := Slow()):
        raise InputError("No station is left to grid")
    assert corrector.done < 1000
