"""The corrections at the nodes, begun before the stations are assessed.

Neither job keeps every core busy: one has serial steps, and the other's threads wait for the GIL. Together they do.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa

from isogal.compilation.field import nodes_of
from isogal.project import Project
from isogal.reduction.correct import Corrector


@contextmanager
def head_start(project: Project, corrector: Corrector) -> Iterator["Future[pa.Table] | None"]:
    """Yield the coming `at_surface` of the first grid, or None if the stations decide where its nodes lie."""
    spacing, region, abandoned = project.grid.spacing, project.grid.region, threading.Event()
    if spacing is None or region is None:
        yield None
        return

    def stop_if_abandoned(_: int) -> None:
        if abandoned.is_set():
            raise CancelledError

    @contextmanager
    def unseen(label: str, total: int) -> Iterator[Callable[[int], None]]:
        # A terminal has room for one bar only.
        yield stop_if_abandoned

    with ThreadPoolExecutor(1) as beside:
        try:
            yield beside.submit(lambda: corrector.at_surface(*nodes_of(project, spacing, region).positions, unseen))
        finally:
            abandoned.set()
