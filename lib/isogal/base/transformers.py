"""PROJ transformers do not pickle, so they travel as pipelines."""

from functools import lru_cache

from pyproj import Transformer


@lru_cache(maxsize=128)
def transformer(pipeline: str) -> Transformer:
    return Transformer.from_pipeline(pipeline)
