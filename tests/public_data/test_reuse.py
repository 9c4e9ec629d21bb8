"""Public files in the commands that look at an earlier run."""

import numpy as np
import pytest
from affine import Affine

import isogal
from isogal.pipeline import signatures
from isogal.pipeline.plan import make_plan
from isogal.pipeline.signatures import Signatures
from isogal.project import load_project
from isogal.storage.output_folder import Output
from isogal.storage.runs import Run
from isogal.tools.find_station import as_delivered
from tests.public_data.mirror import geotiff
from tests.public_data.projects import GLO_30, write_project
from tests.public_data.test_projects import GEOID, SWISS_GEOID, SWISS_GRID, swiss_project


def plan_of(project, signed=None):
    settings = load_project(project)
    return make_plan(settings, Output.of(project), list(settings.source), None, True, signed)


@pytest.fixture
def sign(monkeypatch, downloads):
    """Takes the signatures of local files, as of remote ones."""
    monkeypatch.setattr(signatures, "is_remote", lambda location: location != str(downloads))
    return lambda project: Signatures.of(settings := load_project(project), list(settings.source))


@pytest.mark.parametrize("with_preset", [False, True])
def test_a_station_is_read_again_with_its_public_grids_and_no_request(mirror, tmp_path, with_preset):
    mirror.add_land(10.5, 46.5)
    project = swiss_project(tmp_path, mirror) if with_preset else write_project(tmp_path, GLO_30, GEOID, AA=[(10, 46)])
    [station] = isogal.reduce(project).to_pylist()
    mirror.requests.clear()
    assert as_delivered(load_project(project), station)["gravity"] == station["gravity"]
    assert mirror.requests == []


def test_signatures_notice_other_bytes_in_a_tile_but_not_an_empty_cache(mirror, downloads, tmp_path, sign):
    mirror.add_land(10.5, 46.5)
    project = write_project(tmp_path, GLO_30, AA=[(10.5, 46.5)])
    run = Run(fingerprints=plan_of(project, sign(project)).fingerprints)
    assert sign(project).match(run)
    [tile] = downloads.rglob("*_DEM.tif")
    tile.write_bytes(geotiff(np.full((10, 10), 500.0), Affine(0.1, 0, 10, 0, -0.1, 47)))
    assert not sign(project).match(run)
    tile.unlink()
    assert sign(project).match(run)


def test_signatures_notice_a_presets_geoid_that_is_put_beside_the_project(mirror, tmp_path, sign):
    project = swiss_project(tmp_path, mirror)
    run = Run(fingerprints=plan_of(project, sign(project)).fingerprints)
    assert sign(project).match(run)
    (tmp_path / SWISS_GEOID).write_bytes(geotiff(np.full((9, 9), 52.0), Affine(1, 0, 3, 0, -1, 51)))
    assert not sign(project).match(run)


def test_control_points_may_name_a_public_datum_grid(mirror, tmp_path):
    project = swiss_project(tmp_path, mirror)
    rows = "".join(f"{600000 + 900 * step},{200000 + 70 * step**2},49.{step}\n" for step in range(8))
    (tmp_path / "control.csv").write_text(f"easting,northing,h_minus_H\n{rows}")
    (tmp_path / "model.gfc").write_text(
        "earth_gravity_constant 3.986004415E+14\nradius 6378136.3\nmax_degree 2\nend_of_head\n"
        "gfc 0 0 1 0\ngfc 2 0 -4.84165E-04 0\ngfc 2 1 0 0\ngfc 2 2 0 0\n"
    )
    keys = f'path = "control.csv", crs = "EPSG:21781", operation = "EPSG:7674", datum_grids = "public:{SWISS_GRID}"'
    tables = f'[global_model]\npath = "model.gfc"\n[quasigeoid]\ncontrol = {{ {keys} }}\n'
    project.write_text(project.read_text().replace("[reduction]", f"{GEOID}\n[reduction]") + tables)
    assert plan_of(project).project.quasigeoid.control.datum_grids[0].endswith(f"/cdn.proj.org/{SWISS_GRID}")
