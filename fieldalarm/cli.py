"""The command line. It parses, calls and prints. Heavy modules are imported only once they are needed."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fieldalarm
from fieldalarm.core.errors import FieldAlarmError, FieldAlarmWarning

_READING_OPTIONS = {
    "variable": "the quantity to read, where the files hold several",
    "timezone": "the zone of times that state none, such as Europe/London or UTC+8",
    "sites": "a site list with positions",
    "start": "the first time to read (UTC)",
    "end": "the time before which to stop (UTC)",
    "units": "the unit of readings that state none",
    "decimal": "the decimal mark, where no number shows it",
    "encoding": "the encoding of text that is not Unicode or Western",
    "missing": "further marks for a missing value, separated by commas",
    "good-flags": "the quality flags to keep, separated by commas",
    "duplicates": "first, last, mean or drop, for conflicting readings",
    "time-column": "the column that holds the times",
    "site-column": "the column that holds the sites",
    "value-column": "the column that holds the readings",
    "flag-column": "the column that holds their quality flags",
    "where": "the rows to read, such as 'POC = 1; Method = 170'",
    "date-format": "how the dates are written, such as '%%y/%%m/%%d %%H:%%M'",
}
_FILE_OPTIONS = {
    "format": "what the files must be, such as usgs-rdb, zrxp, toa5, excel or table",
    "sheet": "the sheet of a workbook",
    "separator": "what parts the cells: a comma, a semicolon, a bar, tab or space",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gives one message and the status 2."""
    # The matrices are small, and NumPy's and SciPy's two pools of threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in sys.stdout, sys.stderr:
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    options = vars(_parser().parse_args(arguments))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FieldAlarmWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Notice: {message}", file=sys.stderr)
            options.pop("command")(**options)
    except FieldAlarmError as error:
        print(f"fieldalarm: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "fieldalarm: The memory ran out. Use a shorter period, a longer step or fewer points.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fieldalarm", description=fieldalarm.__doc__.splitlines()[0], allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"fieldalarm {fieldalarm.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Any) -> argparse.ArgumentParser:
        about = command.__doc__
        added = commands.add_parser(
            command.__name__.lstrip("_"), help=about, description=about, allow_abbrev=False
        )
        added.set_defaults(command=command)
        return added

    run = add(_run)
    run.add_argument("study", type=Path, help="a study file (TOML)")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")

    demo = add(_demo)
    demo.add_argument(
        "name", nargs="?", default="coast", help="coast (made up, the default), paper, north-sea or beijing"
    )
    demo.add_argument(
        "--out", type=Path, default=Path("fieldalarm-demo"), metavar="DIR", help="the folder for the results"
    )

    read = add(_read)
    read.add_argument(
        "--out", type=Path, metavar="CSV", help="write the valid readings here, as time,site,value,units"
    )
    _add_reading_options(read)

    describe = add(_describe)
    describe.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for the page and the study, or PAGE.html",
    )
    describe.add_argument("--quantity", help="'sea level', concentration or other, if the guess is wrong")
    _add_reading_options(describe)

    _add_watch_options(add(_watch))

    simulate = add(_simulate)
    simulate.add_argument("study", type=Path, help="a study that states its model")
    simulate.add_argument("--out", type=Path, required=True, metavar="NC", help="the NetCDF file to write")
    return parser


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="files, folders or patterns")
    for name, about in (_READING_OPTIONS | _FILE_OPTIONS).items():
        command.add_argument(f"--{name}", help=about)
    command.add_argument(
        "--header-line", type=int, metavar="N", help="the line of the headings, or 0 for none"
    )
    command.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February"
    )


def _add_watch_options(watch: argparse.ArgumentParser) -> None:
    watch.add_argument("alarm", type=Path, help="the alarm.json of a study")
    watch.add_argument("file", type=Path, nargs="?", help="read this file or folder, not standard input")
    watch.add_argument("--follow", action="store_true", help="wait for files to appear, grow or change")
    watch.add_argument(
        "--state", type=Path, metavar="JSON", help="keep recent readings here, to resume after a restart"
    )
    watch.add_argument(
        "--patience",
        metavar="SPAN",
        help="wait this long for a step's readings, such as 20min, and no longer",
    )
    watch.add_argument(
        "--forecasts",
        type=Path,
        metavar="PATH",
        help="a file or folder of outside forecasts, which may change",
    )

    delivery = watch.add_argument_group("delivery").add_argument
    delivery(
        "--webhook", metavar="URL", help="post each change of state or tier here, or to the URL in @FILE"
    )
    delivery("--rehearse", action="store_true", help="post and show old changes, marked as a rehearsal")
    delivery("--cap", type=Path, metavar="DIR", help="write CAP 1.2 messages in this folder")
    delivery("--cap-sender", metavar="NAME", help="their sender, such as warnings@harbour.example")
    delivery("--cap-actual", action="store_true", help="give them the status Actual, not Test")
    delivery("--cap-event", metavar="TEXT", help="what they call the event, such as 'Coastal flood warning'")
    delivery(
        "--status", type=Path, metavar="HTML", help="keep rewriting this page of the state and the gauges"
    )
    delivery("--area", type=Path, metavar="FILE", help="keep the warned area in this .geojson or .nc file")
    delivery("--heartbeat", type=Path, metavar="JSON", help="keep rewriting this file, for a monitor")

    reading = watch.add_argument_group("reading, where the feed is not like the study's files").add_argument
    for name, about in _READING_OPTIONS.items():
        if name not in ("sites", "start", "end", "duplicates"):
            reading(f"--{name}", help=about)
    reading("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February")


def _run(study: Path, out: Path) -> None:
    """design an alarm from a study, verify it, and write the report"""
    from fieldalarm.report import words
    from fieldalarm.studies.running import run_study

    findings = run_study(study, out)
    for notice in findings.notices:
        print(f"Notice: {notice}", file=sys.stderr)
    print(f"{words.warned_of(findings)}.")
    for line in *words.answers(findings), *words.cautions(findings):
        print(line)
    print(f"Report: {(out / 'report.html').resolve()}")


def _demo(name: str, out: Path) -> None:
    """run an example study, and leave it to be copied"""
    from fieldalarm.demos import write_study

    _run(write_study(name, out), out)


def _read(files: list[str], out: Path | None, **options: Any) -> None:
    """read station files, say what is in them, and write one plain table"""
    from fieldalarm.io import read, summarise
    from fieldalarm.io.export import write_table

    record = read(files, **options)
    if out is not None:
        write_table(record, out, inputs=files)
    print(summarise(record).to_string(float_format="{:.1%}".format))
    for notice in filter(None, record.attrs["notices"].splitlines()):
        print(f"Notice: {notice}", file=sys.stderr)


def _describe(files: list[str], out: Path, **options: Any) -> None:
    """write a page about station files, and a study to start from"""
    from fieldalarm.studies.describing import describe

    page, study, notices = describe(files, out, **options)
    for notice in notices:
        print(f"Notice: {notice}", file=sys.stderr)
    if study is not None:
        print(f"Study: {study.resolve()}")
    print(f"Page: {page.resolve()}")


def _watch(**options: Any) -> None:
    """run an alarm on readings as they come, and print one line of JSON a step"""
    from fieldalarm.live.command import watch

    def display(*arguments: Any) -> Any:
        from fieldalarm.report.status_page import StatusPage

        return StatusPage(*arguments)

    watch(display=display, **options)


def _simulate(study: Path, out: Path) -> None:
    """simulate a study's field: a cube on its map, or else paths at its sites"""
    from fieldalarm.studies.simulating import write_simulation

    print(f"Wrote {dict(write_simulation(study, out).sizes)} to {out}")
