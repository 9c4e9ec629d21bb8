"""A cache with a limit in bytes."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)


class LruCache(Generic[Value]):
    """Keeps the most recently used values, up to `limit` bytes. Threads may share it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._size = 0
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._lock = threading.Lock()
        _caches.add(self)

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
            self._size = 0

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = make()
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._size += _cost(value)
            while self._size > self._limit and len(self._values) > 1:
                self._size -= _cost(self._values.popitem(last=False)[1])
        return value


_caches: weakref.WeakSet[LruCache[Any]] = weakref.WeakSet()


def empty_caches() -> None:
    for cache in list(_caches):
        cache.clear()


def _cost(value: Sized) -> int:
    return value.nbytes + 1000  # so that empty values cannot pile up without end
