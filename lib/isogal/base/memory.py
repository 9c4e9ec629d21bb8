"""Giving memory back to the system between stages."""

import ctypes
import gc
import sys

import pyarrow as pa

from isogal.base.lru_cache import empty_caches


def release_memory() -> None:
    """Empty the caches of rasters and tiles, and return what the allocators hold in reserve."""
    empty_caches()
    gc.collect(1)
    pa.default_memory_pool().release_unused()
    # Only glibc has this function.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
