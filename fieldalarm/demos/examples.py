"""The example studies, written where a user can copy them."""

import glob
import importlib.resources
import json
from pathlib import Path

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import InputError
from fieldalarm.core.files import write_texts
from fieldalarm.demos import coast
from fieldalarm.demos.downloads import DATA_SETS, demo_files

NAMES = ("coast", "paper", *DATA_SETS)


def write_study(name: str, folder: Path) -> Path:
    """Write an example's study into a folder, with its data fetched or made up, and return the study's path."""
    if name not in NAMES:
        raise InputError(f"There is no demo {name!r}. {suggestion(name, NAMES)}")
    ours = importlib.resources.files("fieldalarm.demos")
    study = folder / ("made-up-coast.toml" if name == "coast" else f"{name}.toml")
    texts = {study: (ours / study.name).read_text(encoding="utf-8")}
    if name == "coast":
        for file, table in ("made-up-gauges.csv", coast.readings()), ("made-up-sites.csv", coast.sites()):
            texts[folder / file] = table.to_csv(date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")
    if name in DATA_SETS:
        home = glob.escape(demo_files(name)[0].parent.resolve().as_posix())
        texts[study] = texts[study].replace(
            f'"{DATA_SETS[name].folder}/', json.dumps(home + "/", ensure_ascii=False)[:-1]
        )
    if (sites := ours / f"{name}-sites.csv").is_file():
        texts[folder / sites.name] = sites.read_text(encoding="utf-8")
    for path, text in texts.items():
        if path.is_file() and path.read_bytes() != text.encode():
            raise InputError(
                f"{path} differs from the demo's own, and is left as it is. Choose another --out."
            )
    write_texts(texts)
    return study
