import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from isogal.storage.locking import Busy, lease, lock
from isogal.storage.output_folder import Output


@pytest.fixture(params=["file lock", "lease"])
def take(request, tmp_path):
    output = Output.of("project.toml", tmp_path)
    if request.param == "lease":
        return lambda name, shared=False: lease(output.locks, name, shared)
    return lambda name, shared=False: lock(output, name, shared=shared)


@pytest.mark.parametrize(("first", "second"), [(False, False), (False, True), (True, False)])
def test_a_sole_holder_excludes_all_others_until_it_ends(take, first, second):
    with take("tables", first) as confirm:
        with pytest.raises(Busy, match="another isogal run"), take("tables", second):
            pass
        confirm()
    with take("tables", second) as confirm:
        confirm()


def test_shared_holders_and_other_names_go_together(take):
    with take("work", True) as first, take("work", True) as second, take("tables") as third:
        assert [first(), second(), third()] == [None] * 3


@pytest.mark.slow
def test_of_several_that_start_together_one_wins(take):
    start, tried = threading.Barrier(4), threading.Barrier(4)

    def contend(_):
        start.wait()
        try:
            with take("tables"):
                return tried.wait() >= 0
        except Busy:
            return tried.wait() < 0

    assert sum(ThreadPoolExecutor(4).map(contend, range(4))) == 1


def test_a_lease_waits_for_a_younger_rival_that_is_slow_to_go(tmp_path):
    folder = Output.of("project.toml", tmp_path).locks
    (rival := folder / "tables.9-younger.sole").write_bytes(b"")
    threading.Timer(1.5, rival.remove).start()
    with lease(folder, "tables", False, seconds=20):
        assert not rival.exists()


def test_a_killed_process_leaves_no_lock(tmp_path):
    script = (
        "import sys; from isogal.storage.locking import lock; from isogal.storage.output_folder import Output\n"
        "with lock(Output.of('p', sys.argv[1]), 'tables'): print(flush=True); sys.stdin.read()"
    )
    output = Output.of("project.toml", tmp_path)
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as it:
        it.stdout.readline()
        with pytest.raises(Busy), lock(output, "tables"):
            pass
        it.kill()
    with lock(output, "tables"):
        pass


def test_a_lease_lapses_unless_it_is_renewed(tmp_path):
    folder = Output.of("project.toml", tmp_path).locks
    (folder / "tables.0-dead.sole").write_bytes(b"")
    os.utime((folder / "tables.0-dead.sole").path, (time.time() - 5,) * 2)
    with lease(folder, "tables", False, seconds=1):
        time.sleep(1.3)
        with pytest.raises(Busy), lease(folder, "tables", False, seconds=1):
            pass


def test_a_holder_that_stalled_finds_that_it_has_lost_the_lease(tmp_path):
    folder = Output.of("project.toml", tmp_path).locks
    with lease(folder, "tables", False, seconds=2) as confirm:
        (folder / "tables.9-successor.sole").write_bytes(b"")
        with pytest.raises(Busy):
            confirm()
