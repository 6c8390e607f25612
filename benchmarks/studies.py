"""Whole studies, each beside a simpler one in the same run. Name some cases to run only those.

Each is a process of its own. Its processor time is given, which other work on the machine changes least.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from records import BEIJING, NORTH_SEA, POLAND

import fieldalarm as fa

FIRST_RELEASE = "38f36c5"
Studies = Iterator[tuple[str, str, Path | None]]  # a name, the study, and where its code is if not installed


def data(files: list[Path], quantity: str, split: str, **more: str) -> str:
    keys = {"files": list(map(str, files)), "quantity": quantity, "fit_until": split, **more}
    return "[data]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def ozone(folder: Path) -> Studies:
    head = data(BEIJING.files, "concentration", BEIJING.split, variable="O3", timezone="Asia/Shanghai")
    tail = '\nmean_of = "8h"\n[alarm]\nlead = "6h to 12h"\nfalse_alarms_a_year = 10'
    for name, catastrophe in {
        "one station": "any_above = { Dongsi = 160 }",
        "any of 12": 'any_above = { "*" = 160 }',
        "three of 12": 'at_least = { "*" = 160 }\ncount = 3',
    }.items():
        yield name, f"{head}[catastrophe]\n{catastrophe}{tail}", None


def stations(folder: Path) -> Studies:
    field = fa.GaussianField.from_scales(lengths=120, duration=12, velocity=(15, 0))
    generator, time = np.random.default_rng(0), np.arange("2019", "2022", dtype="datetime64[h]")
    sites = [
        fa.Site(f"s{number}", *place) for number, place in enumerate(generator.uniform(0, 500, (150, 2)))
    ]
    smog = pd.DataFrame(fa.simulate(field, sites=sites, time=time, seed=1).to_pandas())
    smog = np.exp(3 + 0.7 * smog + generator.normal(0, 0.15, smog.shape)).mask(
        generator.random(smog.shape) < 0.03
    )
    tail = '[catastrophe]\nany_above = { s0 = 80 }\n[alarm]\nlead = "3h to 6h"\nfalse_alarms_a_year = 10'
    for count in 15, 150:
        smog.iloc[:, :count].round(1).to_csv(file := folder / f"{count}.csv")
        yield f"{count} stations", data([file], "concentration", "2021-01-01") + tail, None


def north_sea(folder: Path) -> Studies:
    head = data(NORTH_SEA.files, "sea level", NORTH_SEA.split, step="1h", **NORTH_SEA.reading)
    head += "[catastrophe]\nany_above = { Lowestoft = 2.9 }\n[alarm]\n"
    archive = subprocess.check_output(
        ["git", "archive", FIRST_RELEASE, "fieldalarm"], cwd=Path(__file__).parents[1]
    )
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    yield "the first release, at 6h", head + 'lead = "6h"\nsize = 0.005', folder
    yield "6h to 12h", head + 'lead = "6h to 12h"\nfalse_alarms_a_year = 10', None


def poland(folder: Path) -> Studies:
    head = data(POLAND.files, "concentration", POLAND.split) + "[catastrophe]\n"
    tail = '\n[alarm]\nlead = "6h to 12h"\nfalse_alarms_a_year = 10\n'
    if POLAND.files:
        yield "one station", head + "any_above = { SlKatoKossut = 75 }" + tail, None
        yield "each station", head + 'any_above = { "*" = 75 }' + tail + "each_site = true", None


def cost(study: Path, code: Path | None) -> tuple[float, float]:
    """Run a study, and return its seconds of processor time and its peak memory in GiB."""
    command = [sys.executable, "-m", "fieldalarm", "run", study.name, "--out", study.stem]
    environment = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    with study.with_suffix(".log").open("w") as log:
        process = subprocess.Popen(command, cwd=study.parent, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(study.with_suffix(".log").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def main() -> None:
    cases = {case.__name__: case for case in (ozone, stations, north_sea, poland)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(cases))
    parser.add_argument("--out", type=Path, default=Path("build/studies"))
    options = parser.parse_args()
    for case in options.cases or cases:
        (folder := options.out.resolve() / case).mkdir(parents=True, exist_ok=True)
        first = None
        with tempfile.TemporaryDirectory() as scratch:
            for number, (name, text, code) in enumerate(cases[case](Path(scratch))):
                (study := folder / f"{number}.toml").write_text(text, encoding="utf-8")
                seconds, memory = cost(study, code)
                first = first or seconds
                print(
                    f"{case}, {name}: {seconds:.0f} s, {seconds / first:.2f} times the first, {memory:.2f} GiB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
