"""Progress of long steps: a bar on a terminal, plain log lines elsewhere."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("isogal")

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def logging_failure(what: str, *errors: type[Exception]) -> Iterator[None]:
    """Go on after one of these errors, with a line in the log. For steps whose failure must not hide another."""
    try:
        yield
    except errors as error:
        log.info("%s failed: %s", what, str(error).partition("\n")[0] or type(error).__name__)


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
    lock = threading.Lock()
    done = 0
    last = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        with lock:
            done += count
            if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                log.info("%s: %d %%", label, 100 * done // total)

    yield advance
