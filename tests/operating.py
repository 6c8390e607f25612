"""`fieldalarm watch --follow` with all its channels, run a look at a time on a clock that the test sets."""

import contextlib
import http.server
import io
import json
import os
import queue
import re
import threading
import time
import xml.etree.ElementTree as ET

import pandas as pd
import pytest

from fieldalarm.cli import main
from fieldalarm.live import command, feed, log, webhook
from fieldalarm.live.outlet import Outlet
from fieldalarm.report import status_page

HOUR, MINUTE = pd.Timedelta("1h"), pd.Timedelta("1min")
_DEADLINE = 60  # seconds, after which a watch that hangs fails its test


@contextlib.contextmanager
def listening(answer=lambda line: (200, {})):
    """Yield the address of a local server, and the list of the lines that it has accepted."""
    accepted = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            line = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = answer(line)
            if status == 200:
                accepted.append(line)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", accepted
        finally:
            server.shutdown()


class Service:
    """A watch of the folder `feed`. `now` is the true time, and the computer's clock is `skew` ahead of it."""

    def __init__(self, alarm, folder, now, *options):
        self.folder, self.now, self.skew = folder, pd.Timestamp(now), 0 * HOUR
        self._out, self._err, self._thread = io.StringIO(), io.StringIO(), None
        self._lines = []
        self._stack = contextlib.ExitStack()
        address, self._posts = self._stack.enter_context(listening())
        self.arguments = [
            "watch",
            alarm,
            folder / "feed",
            "--follow",
            "--patience",
            "20min",
            "--webhook",
            address,
        ]
        for option in "state", "cap", "heartbeat", "status":
            self.arguments += [f"--{option}", folder / option]
        self.arguments += options
        (folder / "feed").mkdir()
        self._take_control(self._stack.enter_context(pytest.MonkeyPatch.context()))

    def _take_control(self, patch):
        rows, start = feed.Feed.rows, self.now
        self._go_on, self._paused = queue.Queue(), queue.Queue()

        def look_by_look(source):
            for row in rows(source):
                yield row
                if row is None:
                    self._paused.put(True)
                    if not self._go_on.get():
                        raise KeyboardInterrupt

        def remembered(*arguments):
            self._webhook = webhook.Webhook(*arguments)
            return self._webhook

        patch.setattr(time, "time", lambda: (self.now + self.skew).timestamp())
        patch.setattr(time, "monotonic", lambda: (self.now - start).total_seconds())
        patch.setattr(os, "fsync", lambda _: None)
        patch.setattr(feed, "PAUSE", 0)
        patch.setattr(feed.Feed, "rows", look_by_look)
        patch.setattr(command, "Webhook", remembered)
        patch.setattr(command, "Outlet", lambda *_, **__: Outlet(self._out))
        patch.setattr(log, "Outlet", lambda _: Outlet(self._err))
        patch.setattr(status_page, "_picture", lambda _: "AAAA")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._stack:
            self.stop()

    def look(self, now=None):
        """Let the watch catch up with its feed at some true time, after starting it if it is not running."""
        self.now = self.now if now is None else now
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()
        else:
            self._go_on.put(True)
        assert self._paused.get(timeout=_DEADLINE), self.log
        with self._webhook._lock:
            assert self._webhook._lock.wait_for(lambda: not self._webhook._waiting, _DEADLINE)

    def _run(self):
        try:
            main(list(map(str, self.arguments)))
        finally:
            self._paused.put(False)

    def stop(self):
        """Interrupt the watch, as a restart does."""
        if self._thread is not None:
            self._go_on.put(False)
            self._thread.join(_DEADLINE)
            self._webhook.close()
            self._thread, self._go_on, self._paused = None, queue.Queue(), queue.Queue()

    def write(self, table, name="gauges.csv"):
        """Rewrite a file of the feed with a table of readings."""
        table.to_csv(self.folder / "feed" / name, date_format="%Y-%m-%dT%H:%MZ", index_label="time")

    def follow(self, table, first, last, change=lambda known: known):
        """Feed a table hour by hour, five minutes after each reading, and look again when patience has run out."""
        for hour in pd.date_range(first, last, freq="h"):
            self.write(change(table[:hour]))
            self.look(hour + 5 * MINUTE)
            self.look(hour + 25 * MINUTE)

    @property
    def lines(self):
        self._lines += map(json.loads, self._out.getvalue().splitlines()[len(self._lines) :])
        return list(self._lines)

    @property
    def log(self):
        return self._err.getvalue()

    @property
    def posts(self):
        return list(self._posts)

    @property
    def heartbeat(self):
        return json.loads((self.folder / "heartbeat").read_text())

    @property
    def page(self):
        return (self.folder / "status").read_text(encoding="utf-8")

    @property
    def messages(self):
        """The CAP messages in order, each with its texts by tag and its parameters by name."""
        found = []
        for path in sorted((self.folder / "cap").glob("*.xml"), key=lambda path: path.name.split("-")[1]):
            texts = [(element.tag.split("}")[1], element.text) for element in ET.parse(path).iter()]
            names, values = ([text for tag, text in texts if tag == each] for each in ("valueName", "value"))
            found.append(dict(texts) | dict(zip(names, values, strict=True)))
        return found

    def shown(self):
        """Return the state and the tier that each channel shows now."""
        state, _, tier = re.search("<h1>(.*)</h1>", self.page)[1].lower().partition(": ")
        quiet = [{"state": "quiet", "tier": None}]
        line, post, message = ((quiet + each)[-1] for each in (self.lines, self.posts, self.messages))
        in_force = message.get("msgType") in ("Alert", "Update")
        no_alert = (
            "quiet" if line["state"] != "unknown" else "unknown"
        )  # CAP is silent until there is a warning
        return {
            "line": (line["state"], line["tier"]),
            "webhook": (post["state"], post["tier"]),
            "CAP": (message["state"], message.get("tier")) if in_force else (no_alert, None),
            "page": (state, tier or None),
            "heartbeat": (self.heartbeat["state"], line["tier"]),
        }


def time_of(line):
    return pd.Timestamp(line["time"]).tz_localize(None)
