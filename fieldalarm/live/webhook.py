"""Posting each change of state or tier to an HTTP address."""

import base64
import email.utils
import http.client
import json
import math
import re
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path
from typing import NamedTuple

import fieldalarm
from fieldalarm.core.errors import InputError
from fieldalarm.io import read_text
from fieldalarm.live.delivery import QUIET, Channel, Ledger, Line, is_superseded, summary_of
from fieldalarm.live.log import Log, logger

#: In seconds: the wait for an answer, the first and the longest wait to try again, and the wait at the end.
TIMEOUT, FIRST_RETRY, LAST_RETRY, LINGER = 10.0, 0.5, 30.0, 20.0

_MOST_WAITING = 10_000
_MOST_REFUSALS = 3  # in a row, after which a change is set aside
_MOST_CRASHES = 20  # the same for a server that breaks down on it, which takes some minutes
_MOST_KEPT = 100  # of the changes that were set aside
_LONGEST_RETRY_AFTER = 3600.0  # seconds, so that one wrong header cannot silence a night's warnings
_TRY_AGAIN = {408, 425, 429}


class _Failure(NamedTuple):
    """What went wrong with a post, the server's `status` if it gave one, and the seconds that it asks to wait."""

    words: str
    status: int = 0
    retry_after: float = 0.0

    @property
    def patience(self) -> float:
        """How many such answers in a row show that the server will never take this post."""
        if 400 <= self.status < 500 and self.status not in _TRY_AGAIN:
            return _MOST_REFUSALS
        return _MOST_CRASHES if self.status == 500 else math.inf


class Webhook(Channel):
    """Posts the lines that change the state or the tier, in order, each until it is accepted or refused for good.

    They wait in an outbox, which is kept in a file if one is given, and another thread posts them. Any part of
    the address may be a secret, so none is ever logged or stored.
    """

    def __init__(self, address: str, outbox: Path | None, log: Log) -> None:
        self._url, self._headers = _parsed(read_text(address[1:]) if address.startswith("@") else address)
        self._ledger = Ledger(outbox, "fieldalarm outbox", {"time": None, "summary": QUIET, "lines": []}, log)
        self._waiting: list[Line] = self._ledger.content["lines"]
        self._log, self._durable, self._closed = log, outbox is not None, False
        self._lock, self._hurry = threading.Condition(), threading.Event()
        threading.Thread(target=self._work, daemon=True).start()

    def send(self, line: Line) -> None:
        with self._lock:
            last = self._ledger.content
            if summary_of(line) == last["summary"] or is_superseded(line, last["time"]):
                return
            if len(self._waiting) >= _MOST_WAITING:
                self._log.once("The webhook's outbox is full, so its oldest changes are dropped.")
                del self._waiting[1]  # the first may be on its way
            last.update(time=line["time"], summary=summary_of(line))
            self._waiting.append(line)
            self._ledger.save()
            self._lock.notify_all()
        self._hurry.set()

    def poll(self) -> None:
        with self._lock:
            self._ledger.retry()

    def close(self) -> None:
        self._hurry.set()
        with self._lock:
            if not self._lock.wait_for(lambda: not self._waiting, LINGER):
                fate = "wait for the next start" if self._durable else "are lost. Set --state to keep them"
                logger.error(f"The webhook's undelivered changes ({len(self._waiting)}) {fate}.")
            self._closed = True
            self._lock.notify_all()

    def _work(self) -> None:
        delay, refusals = FIRST_RETRY, 0
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                line = self._waiting[0]
            self._hurry.clear()
            failure = self._post(line)
            refusals = refusals + 1 if failure and math.isfinite(failure.patience) else 0
            with self._lock:
                if self._closed:
                    return
                is_done = self._settle(line, failure, refusals)
                if failure and failure.retry_after:
                    self._lock.wait_for(lambda: self._closed, failure.retry_after)
            if is_done:
                delay, refusals = FIRST_RETRY, 0
            else:
                self._hurry.wait(0 if failure and failure.retry_after > delay else delay)
                delay = min(2 * delay, LAST_RETRY)

    def _settle(self, line: Line, failure: _Failure | None, refusals: int) -> bool:
        """Take a line out of the outbox if it was accepted or is refused for good, and return whether it was.

        The latest change is never given up, since it holds up no other and the server may yet be mended.
        """
        if failure is None:
            self._log.report("webhook", {})
        elif refusals >= failure.patience and len(self._waiting) > 1:
            self._set_aside(line, failure)
        else:
            problem = f"The webhook {failure.words}. Its changes wait in order, and are tried again."
            self._log.report("webhook", {"": problem})
            return False
        del self._waiting[0]
        self._ledger.save()
        self._lock.notify_all()
        return True

    def _set_aside(self, line: Line, failure: _Failure) -> None:
        refused = self._ledger.content.setdefault("refused", [])
        refused[:] = [*refused, line][-_MOST_KEPT:]
        problem = (
            f"The webhook {failure.words} to the change {line['id']}, so that is set aside and later ones go on. "
            "Check what the server expects."
        )
        self._log.report("webhook", {line["id"]: problem})

    def _post(self, line: Line) -> _Failure | None:
        """Post a line, and return what went wrong, if anything. An error's own text may quote the address."""
        headers = self._headers | {"Idempotency-Key": line["id"]}
        try:
            request = urllib.request.Request(self._url, json.dumps(line).encode(), headers)
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            words = f"answers with the status {error.code}" + ", so give its new address" * (error.code < 400)
            return _Failure(words, error.code, _seconds_to_wait(error.headers.get("Retry-After", "")))
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                return _Failure("has a certificate that is not trusted")
            return _Failure(f"cannot be reached ({getattr(cause, 'strerror', None) or type(cause).__name__})")
        return None


def _seconds_to_wait(retry_after: str) -> float:
    """Return what the header Retry-After asks for, which is a number of seconds or a date.

    >>> _seconds_to_wait("120"), _seconds_to_wait("Wed, 21 Oct 2015 07:28:00 GMT"), _seconds_to_wait("soon")
    (120.0, 0.0, 0.0)
    """
    if re.fullmatch(r"\s*[0-9]+(\.[0-9]*)?\s*", retry_after):
        seconds = float(retry_after)
    elif date := email.utils.parsedate_tz(retry_after):
        try:
            seconds = email.utils.mktime_tz(date) - time.time()
        except (OverflowError, ValueError):
            return 0.0
    else:
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would become a GET, which loses the line and looks like success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _parsed(address: str) -> tuple[str, dict[str, str]]:
    """Return an address without its user and password, and the headers, which carry those."""
    try:
        parts = urllib.parse.urlsplit(address := address.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch("[!-~]+", address):
        raise InputError(
            "--webhook needs an address that starts with https:// or http://, with spaces and accents "
            "percent-encoded, or @ and a file that holds one."
        )
    headers = {"Content-Type": "application/json", "User-Agent": f"fieldalarm/{fieldalarm.__version__}"}
    if parts.username is not None:
        login = urllib.parse.unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), headers
