"""Progress of long steps: a bar on a terminal, plain log lines elsewhere."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

log = logging.getLogger("isogal")

_SECONDS_BETWEEN_LINES = 10.0

# `progress`, or something in its place.
Watcher = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a thread-safe function that counts finished units. Silent unless the `isogal` logger shows INFO."""
    started = time.monotonic()
    show_bar = log.isEnabledFor(logging.INFO) and sys.stderr.isatty()
    with (_bar if show_bar else _lines)(label, total) as advance:
        yield advance
    log.info("%s: done in %.1f s", label, time.monotonic() - started)


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda count: bar.advance(task, count)


@contextmanager
def _lines(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    lock, done, last = threading.Lock(), 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        with lock:
            done += count
            if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                log.info("%s: %d %%", label, 100 * done // total)

    yield advance
