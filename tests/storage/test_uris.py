"""A URI behaves as a path does. The same files on a disk are the reference."""

import numpy as np
import pytest
import rasterio

from isogal.base.errors import InputError
from isogal.base.files import cache_folder, expand, file_signature, localize
from isogal.base.lru_cache import LruCache
from isogal.rasters import open_mosaics
from isogal.storage.destination import output_file_at
from isogal.storage.path import StoragePath

NAMES = ["a.csv", "b 1#.csv", ".hidden.csv", "x/c.csv", "x/y/d.csv", "x/.z/e.csv", "[v1]/f.csv", "v/g.csv", "x/h.txt"]
PATTERNS = ["*.csv", "**/*.csv", "*/*.csv", "x/**", "**", "x/**/d.csv", "[v1]/*.csv", "[vx]/?.csv", "b 1#.csv", ".*"]


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """But for the compiled kernels."""
    folder = tmp_path_factory.mktemp("cache")
    (cache_folder() / "kernels").mkdir(exist_ok=True)
    (folder / "kernels").symlink_to(cache_folder() / "kernels")
    monkeypatch.setenv("ISOGAL_CACHE", str(folder))


def test_a_glob_finds_the_same_files(s3, tmp_path):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    bucket = s3.bucket(tmp_path)
    for pattern in PATTERNS:
        on_disk = [file.removeprefix(str(tmp_path)) for file in expand(f"{tmp_path}/{pattern}")]
        assert [file.removeprefix(bucket) for file in expand(f"{bucket}/{pattern}")] == on_disk, pattern
        assert expand(f"{tmp_path.as_uri()}/{pattern}") == expand(f"{tmp_path}/{pattern}")
    assert localize(expand(f"{bucket}/x/../b*")[0]).read_text() == "b 1#.csv"


def test_a_copy_has_the_sidecars_as_they_are_now(s3):
    folder = StoragePath.at(s3.bucket())
    for name in ("dem.asc", "dem.prj", "dem.asc.aux.xml", "dem.tif", "dem2.prj"):
        (folder / name).write_bytes(b"1")

    def copied():
        return {path.name: path.read_text() for path in localize(f"{folder}/dem.asc").parent.iterdir()}

    assert copied() == {"dem.asc": "1", "dem.prj": "1", "dem.asc.aux.xml": "1"}
    before = file_signature(f"{folder}/dem.prj")
    (folder / "dem.prj").write_bytes(b"2")
    (folder / "dem.asc.aux.xml").remove()
    assert file_signature(f"{folder}/dem.prj") != before
    assert copied() == {"dem.asc": "1", "dem.prj": "2"}


def test_an_output_file_is_uploaded_only_if_it_was_finished(s3):
    folder = StoragePath.at(s3.bucket())
    (folder / "a.rejected.csv").write_bytes(b"old")
    with pytest.raises(InputError, match=f"^{folder}/a.csv: no"), output_file_at(f"{folder}/a.csv") as local:
        local.write_text("half")
        raise InputError(f"{local}: no")
    assert list(folder.file_sizes()) == ["a.rejected.csv"]
    with output_file_at(f"{folder}/a.csv", [".rejected.csv"]) as local:
        local.write_text("whole")
        local.with_suffix(".rejected.csv").unlink()
    assert folder.file_sizes() == {"a.csv": 5}


@pytest.mark.parametrize("out", ["dbfs:/mnt/out", "dbfs:///mnt/out", "wasbs://a@b/out", "s3a:/bucket/out"])
def test_a_scheme_that_is_not_supported_is_refused(world, command, monkeypatch, out):
    monkeypatch.chdir(world.folder)
    before = set(world.folder.iterdir())
    status, _, message = command("run", world.project, "--out", out)
    assert (status, out in message, set(world.folder.iterdir())) == (2, True, before)


def write_vrt(folder):
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">../dem/{name}.tif</SourceFilename><SourceBand>1</SourceBand>'
        '<SrcRect xOff="0" yOff="0" xSize="192" ySize="288"/>'
        f'<DstRect xOff="{left}" yOff="0" xSize="192" ySize="288"/></SimpleSource>'
        for name, left in (("west", 0), ("east", 1024))
    )
    (folder / "index").mkdir()
    (folder / "index" / "dem.vrt").write_text(
        '<VRTDataset rasterXSize="1216" rasterYSize="288"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>10, 0.01, 0, 48, 0, -0.01</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )


def test_a_worker_reads_a_vrt_and_its_sidecars_from_the_members_that_it_needs(s3, world, tmp_path, monkeypatch):
    write_vrt(world.folder)
    scaled = '<PAMDataset><PAMRasterBand band="1"><Offset>20</Offset><Scale>1</Scale></PAMRasterBand></PAMDataset>'
    (world.folder / "dem" / "east.tif.aux.xml").write_text(scaled)
    bucket = s3.bucket(world.folder)
    (vrt,) = open_mosaics(f"{bucket}/index/dem.vrt")
    (east,) = open_mosaics(f"{bucket}/dem/east.tif")
    with rasterio.open(world.folder / "dem" / "east.tif") as file:
        np.testing.assert_allclose(east.read(0, 288, 0, 192), file.read(1) + 20, atol=1e-3)
    monkeypatch.setenv("ISOGAL_CACHE", str(tmp_path / "worker"))
    # A worker has none of the pixels that were read when the raster was opened.
    monkeypatch.setattr("isogal.rasters.file._blocks", LruCache(2**24))
    with s3.downloads() as names, rasterio.open(world.folder / "dem" / "west.tif") as file:
        np.testing.assert_array_equal(vrt.read(0, 288, 0, 192), file.read(1))
    assert names == {"dem.vrt", "west.tif"}


def test_reduce_reads_from_and_writes_to_a_bucket(s3, world, command):
    bucket = s3.bucket(world.folder)
    assert command("reduce", world.project, "--out", world.folder / "all.csv")[0] == 0
    status, printed, _ = command("reduce", bucket, "--out", f"{bucket}/share/all.csv")
    assert (status, f"rejected in {bucket}/share/all.rejected.csv" in printed) == (0, True)
    for name in ("all.csv", "all.rejected.csv"):
        assert localize(f"{bucket}/share/{name}").read_text() == (world.folder / name).read_text()
    status, _, message = command("reduce", bucket, "--out", f"{bucket.replace('s3:', 's3a:')}/AT.csv")
    assert (status, "would be overwritten" in message) == (2, True)
