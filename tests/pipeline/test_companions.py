"""A result is stale when a sidecar or a member of a VRT changes, as when the named file does."""

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

from isogal.pipeline.plan import make_plan
from isogal.project import load_project
from isogal.rasters.companions import files_behind
from isogal.storage.output_folder import Output
from tests.public_data.mirror import geotiff
from tests.public_data.projects import write_project

SCALE = '<PAMDataset><PAMRasterBand band="1"><Scale>1.1</Scale></PAMRasterBand></PAMDataset>'


def raster(value):
    return geotiff(np.full((18, 36), value), Affine(10, 0, -180, 0, -10, 90))


@pytest.mark.parametrize(
    ("table", "result"),
    [('[moho]\nunit = "m"\ndepth = "{}"', "stations"), ('[distant]\ntopography = "{}"', "common")],
)
@pytest.mark.parametrize(
    ("named", "changed", "content"),
    [("other.tif", "other.tif.aux.xml", SCALE.encode()), ("other.vrt", "other.tif", raster(7000.0))],
    ids=["sidecar", "member"],
)
def test_a_file_behind_the_named_one_counts(tmp_path, table, result, named, changed, content):
    (tmp_path / "dem.tif").write_bytes(raster(500.0))
    (tmp_path / "other.tif").write_bytes(raster(6000.0))
    rasterio.shutil.copy(tmp_path / "other.tif", tmp_path / "other.vrt", driver="VRT")
    tables = f'[[dem]]\npath = "dem.tif"\n{table.format(named)}\n'
    project = write_project(tmp_path, tables, radius=100_000, AA=[(10.5, 46.5)])

    def fingerprint():
        settings = load_project(project)
        return make_plan(settings, Output.of(project), list(settings.source), None, True).fingerprints[result]

    before = fingerprint()
    assert fingerprint() == before
    (tmp_path / changed).write_bytes(content)
    assert fingerprint() != before


def test_a_vrt_that_names_itself_or_no_file(tmp_path):
    names = ("loop.vrt", 'NETCDF:"relief.nc":z')
    members = "".join(f'<SourceFilename relativeToVRT="1">{name}</SourceFilename>' for name in names)
    (tmp_path / "loop.vrt").write_text(f"<VRTDataset>{members}</VRTDataset>")
    assert files_behind(str(tmp_path / "loop.vrt")) == [str(tmp_path / "loop.vrt")]
