"""Webhooks, the heartbeat, and which lines are delivered."""

import base64
import contextlib
import datetime
import http.server
import io
import itertools
import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from operating import listening
from studying import command

import fieldalarm as fa
from fieldalarm.cli import main
from fieldalarm.live import outlet, webhook
from fieldalarm.live.clock import Clock
from fieldalarm.live.delivery import Channel, Delivery
from fieldalarm.live.log import Log

LEVELS = {"quiet": -1, "warning": 1.9, "under way": 2.5}


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    model = fa.StateSpace([[0.9]], [[0.19]], {"weir": [1]}, step=1)
    path = tmp_path_factory.mktemp("river") / "alarm.json"
    fa.save(fa.optimal_alarm(model, fa.AnyAbove({"weir": 2}), ["weir"], lead=1, size=0.05), path)
    return path


def hour(offset):
    """Return a whole hour, counted from the latest one."""
    moment = datetime.datetime.fromtimestamp(3600 * (time.time() // 3600 + offset), datetime.UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%S}Z"


def write_rows(path, states, first):
    path.write_text("".join(f"{hour(at)},weir,{LEVELS[state]}\n" for at, state in enumerate(states, first)))
    return path


@pytest.fixture
def server(monkeypatch):
    """A server that answers as its `script` says, and after that as its `mood` does."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            line = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            answer = made.script.pop(0) if made.script else made.mood
            if answer == 200:
                made.accepted.append(line)
            made.requests.put((answer, self.path, self.headers))
            if answer == "hang":
                made.released.wait(60)
            elif answer != "drop":
                self.send_response(answer)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(webhook, "FIRST_RETRY", 0.01)
    made = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    made.script, made.mood, made.accepted = [], 200, []
    made.requests, made.released = queue.Queue(), threading.Event()
    made.url = f"http://me:s3cret%21@127.0.0.1:{made.server_port}/s3cret?key=s3cret"
    threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
    yield made
    made.released.set()
    made.shutdown()
    made.server_close()


def changes(lines):
    runs = itertools.groupby([{"state": "quiet"}, *lines], lambda line: line["state"])
    return [next(run) for _, run in runs][1:]


def test_every_change_arrives_in_order_through_failures_and_no_secret_leaks(
    river, server, tmp_path, monkeypatch
):
    monkeypatch.setattr(webhook, "TIMEOUT", 0.5)
    server.script = [500, "hang", "drop", 302, 404, 200, 503]
    rows = write_rows(
        tmp_path / "rows.csv", ["quiet", "warning", "under way", "under way", *4 * ["quiet"]], 1
    )
    said = command("watch", river, rows, "--webhook", server.url, "--state", tmp_path / "state.json")
    expected = changes(map(json.loads, said.out.splitlines()))
    assert len(expected) == 3 and list({line["id"]: line for line in server.accepted}.values()) == expected
    _, path, headers = server.requests.get()
    assert (path, headers["Idempotency-Key"]) == ("/s3cret?key=s3cret", expected[0]["id"])
    assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"me:s3cret!"
    assert "status 500" in said.err and "This has ended" in said.err
    assert "s3cret" not in said.err + said.out + "".join(file.read_text() for file in tmp_path.iterdir())


@pytest.mark.parametrize("minute", [1, 30, 58])
def test_a_feed_in_the_future_goes_by_its_own_times_however_soon_it_starts(
    river, tmp_path, monkeypatch, minute
):
    now = datetime.datetime(2024, 1, 31, 22, minute, tzinfo=datetime.UTC)
    monkeypatch.setattr(time, "time", now.timestamp)
    states = ["quiet", "warning", "under way", "under way", "quiet"]
    said = command("watch", river, write_rows(tmp_path / "rows.csv", states, 1))
    assert [json.loads(line)["state"] for line in said.out.splitlines()] == states
    assert "goes by the rows' times" in said.err


@pytest.mark.slow
def test_a_hanging_server_stops_no_scoring_and_a_kill_loses_no_change(river, server, tmp_path):
    states = ["quiet", "warning", "under way", *4 * ["quiet"], "warning", "under way"]
    rows, server.mood = write_rows(tmp_path / "rows.csv", states[:7], 1), "hang"
    (tmp_path / "address").write_text(server.url + "\n")
    options = [river, rows, "--webhook", f"@{tmp_path / 'address'}", "--state", tmp_path / "state.json"]
    arguments = [sys.executable, "-m", "fieldalarm", "watch", *options, "--follow"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        limit = threading.Timer(60, process.kill)
        limit.start()
        try:
            before = [json.loads(process.stdout.readline()) for _ in range(7)]
            server.requests.get(timeout=60)
        finally:
            limit.cancel()
            process.kill()
    assert server.accepted == []

    server.mood, last = 200, datetime.datetime.fromisoformat(before[-1]["time"])
    with rows.open("a") as file:
        file.writelines(
            f"{last + datetime.timedelta(hours=n)},weir,{LEVELS[states[6 + n]]}\n" for n in (1, 2)
        )
    after = list(map(json.loads, command("watch", *options).out.splitlines()))
    assert server.accepted == changes(before + after) and len(server.accepted) == 5
    command("watch", *options)
    assert len(server.accepted) == 5


@pytest.mark.parametrize(("last", "sent"), [(-100, []), (-1, ["under way"]), (0, ["under way"])])
def test_history_sends_only_the_present(river, server, tmp_path, last, sent):
    states = ["warning", "under way", *4 * ["quiet"], *4 * ["under way"]]
    rows = write_rows(tmp_path / "rows.csv", states, last - 9)
    said = command(
        "watch", river, rows, "--webhook", server.url, "--cap", tmp_path, "--heartbeat", tmp_path / "beat"
    )
    assert [line["state"] for line in server.accepted] == sent
    assert len(list(tmp_path.glob("*.xml"))) == len(sent) and ("too old" in said.err) == (not sent)
    beat = json.loads((tmp_path / "beat").read_text())
    assert (beat["ok"], beat["state"]) == (bool(sent), "under way")


def test_a_rehearsal_sends_every_old_change_and_says_what_it_is(river, server, tmp_path):
    rows = write_rows(tmp_path / "rows.csv", ["warning", "under way", *4 * ["quiet"], "under way"], -500)
    said = command("watch", river, rows, "--webhook", server.url, "--rehearse")
    assert [line["state"] for line in server.accepted] == ["warning", "under way", "quiet", "under way"]
    assert all(line["rehearsal"] for line in server.accepted) and "too old" not in said.err


def test_a_change_of_tier_or_at_one_site_is_a_change(server):
    def line(tier, **sites):
        return {"state": "warning", "tier": tier, "sites": {site: {"state": sites[site]} for site in sites}}

    lines = [line("yellow"), line("yellow"), line("red"), line("red", a="quiet"), line("red", a="warning")]
    channel = webhook.Webhook(server.url, None, Log())
    for place, each in enumerate(lines):
        channel.send(each | {"id": str(place), "time": place})
    channel.close()
    assert [each["time"] for each in server.accepted] == [0, 2, 4]


def post(address, states, outbox=None):
    channel = webhook.Webhook(address, outbox, log := Log())
    for place, state in enumerate(states):
        channel.send({"id": str(place), "time": place, "state": state})
    channel.close()
    return log


@pytest.mark.parametrize("status", [400, 403, 500])
def test_a_change_that_is_refused_for_good_is_set_aside(tmp_path, monkeypatch, caplog, status):
    monkeypatch.setattr(webhook, "FIRST_RETRY", 0.001)
    monkeypatch.setattr(webhook, "LAST_RETRY", 0.001)
    with listening(lambda line: (status if line["id"] == "1" else 200, {})) as (address, accepted):
        post(address, ["warning", "under way", "quiet"], tmp_path / "outbox.json")
    assert [line["state"] for line in accepted] == ["warning", "quiet"]
    assert f"status {status} to the change 1, so that is set aside" in caplog.text
    assert [
        line["id"] for line in json.loads((tmp_path / "outbox.json").read_text())["content"]["refused"]
    ] == ["1"]


def test_the_last_change_is_never_given_up(server, monkeypatch):
    monkeypatch.setattr(webhook, "LAST_RETRY", 0.01)
    server.script = 4 * [400, 401]
    assert not post(server.url, ["warning"]).faults and len(server.accepted) == 1


def test_retry_after_is_honoured_though_more_changes_come(monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_RETRY", 0.001)
    times = []

    def busy(line):
        times.append(time.monotonic())
        return (200, {}) if times[1:] else (429, {"Retry-After": "0.3"})

    with listening(busy) as (address, accepted):
        post(address, ["warning", "quiet"])
    assert len(accepted) == 2 and times[1] - times[0] >= 0.3


@pytest.mark.skipif(sys.platform == "win32", reason="its pipes fail in other ways")
@pytest.mark.parametrize("reader", ["gone", "stalled", "full disk"])
def test_a_failing_standard_output_stops_no_change(river, server, tmp_path, monkeypatch, reader):
    monkeypatch.setattr(outlet, "WAIT", 0.05)
    monkeypatch.setattr(outlet, "LINGER", 0.05)
    levels = 25 * [0.1, 0.2, 0.1, 1.8, 2.3, 0.1]  # whose lines are more than a pipe holds
    (rows := tmp_path / "rows.csv").write_text(
        "".join(f"{at},weir,{level}\n" for at, level in enumerate(levels))
    )
    if reader == "full disk" and not Path("/dev/full").exists():
        pytest.skip("this system has no full disk to hand")
    read, written = os.pipe()
    with os.fdopen(read) as far_end, os.fdopen(written, "w") as pipe, contextlib.ExitStack() as stack:
        if reader == "gone":
            far_end.close()
        output = stack.enter_context(Path("/dev/full").open("w")) if reader == "full disk" else pipe
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(said := io.StringIO()):
            assert main(["watch", str(river), str(rows), "--webhook", server.url]) == 0
    assert len(server.accepted) == 75 and "Standard output cannot be written" in said.getvalue()


def test_a_lagging_feed_is_delivered_while_its_warning_stands():
    class Inbox(Channel, list):
        def send(self, line):
            self.append(line["time"])

    delivery = Delivery([inbox := Inbox()], 3600, 7200, Clock(), Log())
    for step, until in (-9, hour(-3)), (-8, hour(2)):
        delivery.send({"time": hour(step), "state": "warning", "warned_until": until})
        delivery.pause()
    assert len(inbox) == 1


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--webhook", "ftp://127.0.0.1/s3cret"], "https://"),
        (["--webhook", "http://127.0.0.1:s3cret/"], "https://"),
        (["--cap", "alerts", "--cap-actual"], "--cap-sender"),
        (["--cap", "alerts", "--cap-sender", "Harbour Office"], "no space"),
        (["--cap-sender", "me"], "need --cap"),
        (["--rehearse", "--webhook", "http://127.0.0.1/", "--cap", "alerts"], "real operation"),
        (["--status", "same", "--heartbeat", "same"], "would overwrite"),
    ],
)
def test_bad_options_are_refused(river, options, cure):
    said = command("watch", river, *options)
    assert said.status == 2 and cure in said.err and "s3cret" not in said.err
