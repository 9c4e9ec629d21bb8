"""Progress of long steps: a bar on a terminal, plain log lines elsewhere."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

log = logging.getLogger("isogal")

_SECONDS_BETWEEN_LINES = 10.0
_within_stage = ContextVar("within_stage", default=False)
_in_background = ContextVar("in_background", default=False)


@contextmanager
def logging_failure(what: str, *errors: type[Exception]) -> Iterator[None]:
    """Go on after one of these errors, with a line in the log. For steps whose failure must not hide another."""
    try:
        yield
    except errors as error:
        log.info("%s failed: %s", what, str(error).partition("\n")[0] or type(error).__name__)


@contextmanager
def announced(label: str, detail: str = "") -> Iterator[None]:
    """Give a stage one line, at its start. The steps within it show how far they are, but their end only at DEBUG."""
    log.info("%s: started%s", label, detail and f" {detail}")
    token = _within_stage.set(True)
    try:
        yield
    finally:
        _within_stage.reset(token)


@contextmanager
def in_background(work: Callable[[], None]) -> Iterator[Future[None]]:
    """Do `work` on another thread during the block, with no progress bar. The block's end waits for it.

    Its error is raised there, unless the block has raised one of its own.
    """
    context = copy_context()
    context.run(_in_background.set, True)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(context.run, work)
        yield future
    future.result()


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a thread-safe function that counts finished units. Silent unless the `isogal` logger shows INFO."""
    started = time.monotonic()
    show_bar = log.isEnabledFor(logging.INFO) and sys.stderr.isatty() and not _in_background.get()
    with (_bar if show_bar else _lines)(label, total) as advance:
        yield advance
    level = logging.DEBUG if _within_stage.get() else logging.INFO
    log.log(level, "%s: done in %.1f s", label, time.monotonic() - started)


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
    shown = 0
    last = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, shown, last
        with lock:
            done += count
            percent = 100 * done // total if total else 0
            if shown < percent < 100 and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                shown = percent
                log.info("%s: %d %%", label, percent)

    yield advance
