"""Spark's daemon for Python workers, with isogal loaded before it forks them, so that they share the start."""

import gc

if __name__ == "__main__":
    gc.disable()
    from pyspark.daemon import manager

    from isogal.pipeline.preloading import preload

    preload("isogal.pipeline.spark.tasks", "isogal.pipeline.spark.map_in_arrow", "isogal.rasters.gdal", "boule")
    # The collector would else write to every page that the workers share.
    gc.freeze()
    gc.enable()
    manager()
