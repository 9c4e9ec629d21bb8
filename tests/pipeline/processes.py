"""Processes that the tests start. Each is ended by its id, with those that it started."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).resolve().parents[2]
ISOGAL = (sys.executable, "-m", "isogal")


def environment(**variables):
    """With this Python's programs first on the path, and nothing of a Spark session that the tests hold."""
    own = {name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK_", "SPARK_"))}
    own["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return own | {"SPARK_LOCAL_IP": "127.0.0.1"} | {name: str(value) for name, value in variables.items()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, log, variables=None):
    """Both outputs go to the file `log`, whose folder is also the working folder."""
    with log.open("w") as file:
        process = psutil.Popen(
            [str(part) for part in command],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            cwd=log.parent,
            env=variables or environment(),
        )
    process.log = log
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def wait_for(condition, process, seconds=600, pause=0.02):
    """Fails if the process ends first."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process.poll() is None, f"it ended early:\n{process.log.read_text()[-4000:]}"
        assert time.monotonic() < deadline, f"no progress:\n{process.log.read_text()[-4000:]}"
        time.sleep(pause)
    return found


def wait_for_line(text, process):
    wait_for(lambda: text in process.log.read_text(), process)


def assert_succeeds(process, seconds=900):
    assert process.wait(seconds) == 0, process.log.read_text()[-6000:]
