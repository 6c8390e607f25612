"""Posting each change of state or tier to an HTTP address."""

import base64
import http.client
import json
import re
import ssl
import threading
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import fieldalarm
from fieldalarm.core.errors import InputError
from fieldalarm.io import read_text
from fieldalarm.live.delivery import QUIET, Channel, Ledger, Line, is_superseded, summary_of
from fieldalarm.live.log import Log, logger

#: In seconds: the wait for an answer, the first and the longest wait to try again, and the wait at the end.
TIMEOUT, FIRST_RETRY, LAST_RETRY, LINGER = 10.0, 0.5, 30.0, 20.0

_MOST_WAITING = 10_000


class Webhook(Channel):
    """Posts the lines that change the state or the tier, in order, each until the server accepts it.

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
        delay = FIRST_RETRY
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                line = self._waiting[0]
            self._hurry.clear()
            failure = self._post(line)
            with self._lock:
                if self._closed:
                    return
                problem = f"The webhook {failure}. Its changes wait in order, and are tried again."
                self._log.report("webhook", {"": problem} if failure else {})
                if not failure:
                    del self._waiting[0]
                    self._ledger.save()
                    self._lock.notify_all()
            if failure:
                self._hurry.wait(delay)
            delay = min(2 * delay, LAST_RETRY) if failure else FIRST_RETRY

    def _post(self, line: Line) -> str:
        """Post a line, and return what went wrong, if anything. An error's own text may quote the address."""
        headers = self._headers | {"Idempotency-Key": line["id"]}
        try:
            request = urllib.request.Request(self._url, json.dumps(line).encode(), headers)
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"answers with the status {error.code}" + ", so give its new address" * (error.code < 400)
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                return "has a certificate that is not trusted"
            return f"cannot be reached ({getattr(cause, 'strerror', None) or type(cause).__name__})"
        return ""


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
