"""One file from its server or from $ISOGAL_MIRROR, with further tries. This is the only code that asks for one."""

import base64
import os
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import IO, Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit

from isogal.base.errors import SetupError
from isogal.base.progress import log
from isogal.base.version import VERSION
from isogal.public_data.catalogue import PublicFile

# Before the second try, the third and the fourth.
SECONDS_TO_WAIT = (1.0, 2.0, 4.0)
_LONGEST_WAIT = 60.0
_SECONDS_TO_ANSWER = 60.0
_BLOCK = 1 << 18


class DownloadFailure(Exception):
    """The message is the cause, as a clause."""

    def __init__(self, cause: str, status: int | None = None, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.status = status
        self.retry_after = retry_after

    @property
    def may_pass(self) -> bool:
        return self.status is None or self.status >= 500 or self.status in (408, 429)


def _mirror() -> tuple[str, dict[str, str]]:
    """The address of the mirror, or "", and the header for the user and password that were taken out of it."""
    given = os.environ.get("ISOGAL_MIRROR", "").strip().rstrip("/")
    if not given:
        return "", {}
    parts = urlsplit(given)
    if parts.scheme not in ("http", "https", "file"):
        raise SetupError("ISOGAL_MIRROR is no address. Start it with https://, http:// or file://, or unset it.")
    login, _, host = parts.netloc.rpartition("@")
    headers = {"Authorization": f"Basic {base64.b64encode(unquote(login).encode()).decode()}"} if login else {}
    return parts._replace(netloc=host).geturl(), headers


def asked_address(file: PublicFile) -> str:
    mirror = _mirror()[0]
    return f"{mirror}/{file.path}" if mirror else file.address


class _StayOnMirror(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, request: Any, answer: Any, code: int, message: str, headers: Any, target: str) -> Any:
        if urlsplit(target)[:2] != urlsplit(request.full_url)[:2]:
            answer.close()
            raise DownloadFailure(f"the mirror redirects to {urlsplit(target).hostname}, another server", code)
        return super().redirect_request(request, answer, code, message, headers, target)


def download(
    file: PublicFile, target: IO[bytes], check: Callable[[IO[bytes]], None], advance: Callable[[int], None]
) -> None:
    """Fill `target`, until `check` of it raises no DownloadFailure. `advance` counts bytes, up to `file.size`."""
    counted = 0

    def count(received: int) -> None:
        nonlocal counted
        further = max(min(received, file.size) - counted, 0)
        counted += further
        advance(further)

    for wait in (*SECONDS_TO_WAIT, None):
        try:
            _receive(file, target, count)
            check(target)
            break
        except DownloadFailure as failure:
            if wait is None or not failure.may_pass:
                raise
            wait = max(wait, min(failure.retry_after, _LONGEST_WAIT))
            log.info("%s: %s. Trying again in %g s", file.name, failure, wait)
            time.sleep(wait)
    count(file.size)


def _receive(file: PublicFile, target: IO[bytes], count: Callable[[int], None]) -> None:
    """An error of the network is a DownloadFailure. An error of the disk stays an OSError."""
    mirror, login = _mirror()
    # A new opener reads the proxy variables as they are now.
    opener = urllib.request.build_opener(*([_StayOnMirror] if mirror else []))
    request = urllib.request.Request(asked_address(file), headers={"User-Agent": f"isogal/{VERSION}", **login})
    target.seek(0)
    target.truncate()
    with _on_network(lambda: opener.open(request, timeout=_SECONDS_TO_ANSWER)) as answer:
        promised = answer.headers.get("Content-Length", "")
        while block := _on_network(lambda: answer.read(_BLOCK)):
            target.write(block)
            count(target.tell())
    target.flush()
    if promised.isdecimal() and target.tell() != int(promised):
        raise DownloadFailure(f"the connection was cut after {target.tell():,} of {int(promised):,} bytes")


def _on_network(step: Callable[[], Any]) -> Any:
    try:
        return step()
    except HTTPError as error:
        error.close()
        pause = error.headers.get("Retry-After", "")
        cause = f"the server answered {error.code} {error.reason}"
        raise DownloadFailure(cause, error.code, float(pause) if pause.isdecimal() else 0.0) from error
    except (OSError, HTTPException) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, FileNotFoundError):
            raise DownloadFailure("the mirror has no such file", 404) from error
        raise DownloadFailure(f"the connection failed ({reason})") from error
