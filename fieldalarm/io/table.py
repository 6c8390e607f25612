"""A table of cells under headings, whether it came from a file or from pandas."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError
from fieldalarm.io.names import ANY_VALUE, NoReadings, key, matching, tidy
from fieldalarm.io.options import conditions
from fieldalarm.io.units import split_unit


def cell_key(cell: str) -> str:
    """What two spellings of a label or a code have in common.

    >>> cell_key("08") == cell_key("8.0"), cell_key("24 HOUR") == cell_key("24 hour")
    (True, True)
    """
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", tidy(cell).casefold())


@dataclass(frozen=True)
class Table:
    """Columns are known by their place, since headings may repeat or be empty."""

    origin: str
    headings: list[str]
    cells: pd.DataFrame  # indexed by line number; a file's cells are all text
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the headings
    separator: str | None = None  # None if there was no text
    footer: list[str] = field(default_factory=list)  # the lines below the rows

    @classmethod
    def from_pandas(cls, data: pd.DataFrame | pd.Series, origin: str = "The table") -> "Table":
        """The table in which a frame's index is a column like any other."""
        frame = data.to_frame(ANY_VALUE if data.name is None else data.name) if data.ndim == 1 else data
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
        columns = [*map(pd.Series, levels), *(column.reset_index(drop=True) for _, column in frame.items())]
        labels = [*(level.name or "" for level in levels), *frame.columns]
        headings = [
            tidy(" ".join(map(str, label)) if isinstance(label, tuple) else label) for label in labels
        ]
        cells = pd.DataFrame(
            {
                place: column if column.dtype.kind in "iufM" else column.astype(object).map(str, "ignore")
                for place, column in enumerate(columns)
            }
        )
        return cls(origin, headings, cells.set_axis(range(1, len(cells) + 1)))

    @cached_property
    def names(self) -> list[str]:
        """The headings without their units."""
        return [split_unit(heading)[0] for heading in self.headings]

    @cached_property
    def keys(self) -> list[str]:
        """The names in the form that patterns are matched against."""
        return [key(name) for name in self.names]

    def columns(self, *patterns: str) -> list[int]:
        """The columns whose keys match, those of earlier patterns first."""
        found = (place for p in patterns for place, name in enumerate(self.keys) if re.fullmatch(p, name))
        return list(dict.fromkeys(found))

    def column(self, *patterns: str) -> int | None:
        """The first of `columns`, if any."""
        return next(iter(self.columns(*patterns)), None)

    def named(self, names: str | None, option: str) -> list[int]:
        """The column that an option asks for, or the columns if it lists several with commas."""
        if not names:
            return []
        whole = "," not in names or names.casefold() in map(str.casefold, [*self.headings, *self.names])
        found = []
        for name in [names] if whole else map(str.strip, names.split(",")):
            if not (places := matching(name, self.headings) or matching(name, self.names)):
                raise DataError(
                    f"{self.origin} has no column {name!r} for the option {option}. "
                    + suggestion(name, self.headings)
                )
            found.append(places[0])
        return found

    def chosen(self, where: str | None) -> "Table":
        """Only the rows that the option `where` keeps."""
        table = self
        for name, wanted in conditions(where).items():
            cells = table.texts(table.named(name, "where")[0])
            present = list(cells.unique())
            kept = [cell for cell in present if cell_key(cell) in map(cell_key, wanted)]
            if not kept:
                raise NoReadings(
                    f"{self.origin} has no row where {name} is {min(wanted)!r}. {suggestion(min(wanted), present)}"
                )
            table = table.where(cells.isin(kept).to_numpy())
        return table

    def texts(self, column: int) -> pd.Series:
        """A column as tidy text. It is categorical, so that each distinct cell is worked on once."""
        codes, distinct = pd.factorize(self.cells[column])
        merged, texts = pd.factorize(np.array([*map(tidy, distinct.tolist()), ""], object))
        return pd.Series(pd.Categorical.from_codes(merged[codes], texts), self.cells.index)

    def sample(self, column: int) -> list[str]:
        """Some distinct filled cells of a column, from top to bottom."""
        return self._samples[column]

    @cached_property
    def _samples(self) -> list[list[str]]:
        columns = (cells.unique() for _, cells in self.cells.items())
        picks = (distinct[:: len(distinct) // 40 + 1].tolist() for distinct in columns)
        return [[text for cell in cells if not pd.isna(cell) and (text := tidy(cell))] for cells in picks]

    def fact(self, *labels: str, column: int | None = None) -> str:
        """What the preamble says after a label such as "Site": above `column`, if it says several things."""
        for label in labels:
            for row in self.preamble:
                cells = [cell for cell in row if cell]
                if len(cells) > 1 and re.fullmatch(label, key(cells[0])):
                    above = [cell for cell in row[: (column or 0) + 1] if cell][1:]
                    return above[-1] if above else cells[1]
        return ""

    def above(self, column: int) -> list[str]:
        """The cells over a column in the rows of the preamble that are further headings."""
        rows = (row for row in self.preamble[-9:] if len(row) >= len(self.headings) > 2 and all(row[1:3]))
        return [row[column] for row in rows]

    def where(self, keep: np.ndarray) -> "Table":
        """Only the rows that `keep` selects."""
        return self if keep.all() else replace(self, cells=self.cells[keep])

    def error(self, rows: np.ndarray | pd.Series, columns: Sequence[int], problem: str) -> DataError:
        """An error that quotes the first of the marked `rows`, and goes on with the `problem`."""
        row = int(np.argmax(rows))
        quoted = " ".join(tidy(self.cells[column].iloc[row]) for column in columns)
        heading = self.headings[columns[0]] or columns[0] + 1
        place = f"{'line' if self.separator else 'row'} {self.cells.index[row]}, column {heading}"
        return DataError(f"{self.origin}, {place}: {quoted[:60]!r} {problem}")
