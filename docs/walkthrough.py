"""Draw the pictures of the README and the walk-through, by carrying it out. This needs Playwright and Chromium."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot
from PIL import Image
from playwright.sync_api import sync_playwright

import fieldalarm as fa
from fieldalarm.demos.examples import write_study

DOCS = Path(__file__).resolve().parent


def carry_out(page: str) -> None:
    write_study("coast", Path("downloads"))
    Path("harbour.toml").write_text(re.findall(r"(?ms)^```toml\n(.*?)^```", page)[0], encoding="utf-8")
    for line in re.findall(r"(?m)^\$ (fieldalarm (?!demo|.*--webhook).*)", page):
        subprocess.run([sys.executable, "-m", *line.split()], check=True, stdout=subprocess.DEVNULL)


def draw() -> None:
    figure, ax = pyplot.subplots(figsize=(10, 3.4), layout="constrained")
    record = fa.read("downloads/made-up-gauges.csv", units="m")
    fa.plots.fan(fa.load("results/verified-alarm.json"), record, ax, at="2023-11-13T07:00")
    figure.savefig("fan.png", dpi=100)
    pages = {
        "describe": next(Path("look").glob("*.html")),
        "report": "results/report.html",
        "status": "status.html",
    }
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, file in pages.items():
            tab = browser.new_page(viewport={"width": 1100, "height": 850})
            tab.goto(Path(file).resolve().as_uri())
            tab.screenshot(path=f"{name}.png")
    for name in "fan", *pages:
        Image.open(f"{name}.png").convert("RGB").quantize(128).save(
            DOCS / "images" / f"{name}.png", optimize=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        carry_out((DOCS / "walkthrough.md").read_text(encoding="utf-8"))
        draw()
