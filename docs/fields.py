"""Draw the pictures of fields.md, by running its code and saving the figure before each picture."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parent
PARTS = r"(?ms)^```python\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)"

matplotlib.use("agg")
namespace = {"__name__": "manual"}
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for code, picture in re.findall(PARTS, (DOCS / "fields.md").read_text(encoding="utf-8")):
        exec(code, namespace)
        if picture:
            pyplot.savefig(drawn := io.BytesIO(), dpi=125, bbox_inches="tight")
            Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                DOCS / picture, optimize=True
            )
            pyplot.close("all")
