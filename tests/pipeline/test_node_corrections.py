import numpy as np
import pytest

from isogal.pipeline import node_corrections
from isogal.pipeline.node_corrections import NodeCorrector
from isogal.pipeline.spark.partitioning import shuffle_keys
from isogal.project import load_project
from isogal.stages.correct.corrector import Corrector
from isogal.storage.output_folder import Output
from isogal.storage.stage_cache import StageCache

pytestmark = pytest.mark.spark


def test_the_executors_give_the_drivers_corrections_which_are_then_kept(world, spark, monkeypatch):
    monkeypatch.setattr(node_corrections, "FEWEST_NODES_ON_SPARK", 100)
    output = Output.of(world.project)
    corrector = Corrector(load_project(world.project), output.tiles.location)
    nodes = np.meshgrid(np.linspace(11, 11.6, 25), np.linspace(47, 47.4, 20))
    asked = []

    def at_surface(terrain):
        on_spark = NodeCorrector(corrector, StageCache(output), terrain, lambda: asked.append(terrain) or spark)
        return on_spark.at_surface(*nodes)

    found = at_surface("one")
    expected = corrector.at_surface(*nodes)
    assert expected["mass_correction"].null_count == 0
    for name in ("longitude", "latitude", "physical_height", "mass_correction"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-6)
    assert at_surface("one").equals(found)
    at_surface("another")
    assert asked == ["one", "another"]


def test_spark_sends_each_shuffle_key_to_its_own_partition(spark):
    keys = ", ".join(map(str, shuffle_keys(37)))
    assert spark.sql(f"SELECT transform(array({keys}), key -> pmod(hash(key), 37))").first()[0] == list(range(37))
