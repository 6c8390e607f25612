"""Quality flags and valid ranges: which readings a file itself marks as bad."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from fieldalarm.io.layouts import Layout
from fieldalarm.io.names import key, tidy
from fieldalarm.io.numbers import plain
from fieldalarm.io.options import Options, items_of
from fieldalarm.io.series import as_written, counted, default_fill

#: Words that mark a reading as bad, in a table's flag column or in CF's `flag_meanings`.
_FAULT = (
    r"(bad|fail(ed|ure)?|suspect|suspicious|missing|in-?valid|not.valid|doubtful|douteuse|spike"
    r"|wrong|questionable|erroneous|error|rejected|faulty?|improbable|out.of.range|outside.valid"
    r"|non.?functional|do.not.use|maintenance|calibration)"
)
#: Phrases with such a word that mean the opposite, and phrases with none that mark a reading as bad.
_CLEARED = (
    rf"(?<![a-z])(no|not|non|without).{_FAULT}|{_FAULT}s?.free|(?<!not.)(?<![a-z])(pass(ed)?|ok)(?![a-z])"
)
_DENIED = r"(?<![a-z])(not?.(good|ok|pass)|(?<!not.)(?<!no.)fail(ed|ure)?(?![a-z]))"
#: The codes for doubtful, bad and missing on which OceanSITES, SeaDataNet and QARTOD agree.
BAD_CODES = (3, 4, 9)


def means_bad(flag: str) -> bool:
    """Whether a flag's words mark a reading as bad.

    >>> [means_bad(flag) for flag in ("spike", "failed_spike_test", "passed_spike_test", "no_error")]
    [True, True, False, False]
    """
    flag = flag.casefold()
    faulty = re.search(rf"(?<![a-z]){_FAULT}(?![a-z])", flag) and not re.search(_CLEARED, flag)
    return bool(faulty or re.search(_DENIED, flag))


def is_listed(flag: str, good_flags: str | None) -> bool:
    """Whether the option `good_flags` lists a flag, or its first part, as in "V ugm-3" and "A:e"."""
    return bool(set(map(_code, items_of(good_flags))) & {_code(flag), _code(re.split("[ :,]", flag)[0])})


def _code(flag: str) -> str:
    """A flag without what a spreadsheet does to a whole number, as in "−1.0"."""
    return (
        re.sub(r"(?<=\d)[.,]0*$", "", plain(flag, {})).casefold()
        if re.search(r"\d", flag)
        else flag.casefold()
    )


def bad_flags(flags: Iterable[str], heading: str, layout: Layout, good_flags: str | None) -> list[str]:
    """Those of the `flags` in a table's column that mark a reading as bad. `heading` is the column's key."""
    present = [flag for flag in flags if flag]
    if good_flags:
        return [flag for flag in present if not is_listed(flag, good_flags)]
    if stated := layout.bad_flags(heading):
        return [flag for flag in present if re.fullmatch(stated, _code(flag), re.I)]
    codes = "|".join(map(str, BAD_CODES)) if re.search("qc|flag", heading) else "(?!)"
    codes = r"-\d+|0|false|no?|f" if re.search("(?<!in)valid", heading) else codes
    return [flag for flag in present if means_bad(flag) or re.fullmatch(codes, _code(flag), re.I)]


def flag_names(dataset: xr.Dataset, array: xr.DataArray) -> list[str]:
    """The variables that hold the quality flags of `array`."""
    linked = str(array.attrs.get("ancillary_variables", "")).split()
    return [
        str(name)
        for name, variable in dataset.variables.items()
        if (name in linked and "flag_meanings" in variable.attrs and not str(name).endswith("_DM"))
        or key(str(name)) in {key(f"{array.name}{ending}") for ending in ("qc", "flag", "qcflag")}
    ]


def screened(
    data: xr.DataArray, flags: Iterable[xr.DataArray], origin: str, options: Options, notices: list[str]
) -> xr.DataArray:
    """The values as their publisher wrote them, less those out of the valid range or flagged bad."""
    numbers = as_written(data.values)
    limits = data.attrs.get(
        "valid_range", [data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf)]
    )
    unwritten = np.nan
    low, high = (_decimal(limit) for limit in (limits if np.shape(limits) == (2,) else (-np.inf, np.inf)))
    if np.dtype(data.encoding.get("dtype", float)).kind in "iu":
        scale = _decimal(data.encoding.get("scale_factor", 1))
        offset = _decimal(data.encoding.get("add_offset", 0))
        digits = 8 - int(np.log10(abs(scale)))
        unpacked = np.round(np.round((numbers - offset) / scale) * scale + offset, digits)
        numbers = (
            unpacked if np.allclose(unpacked, numbers, atol=abs(scale) / 100, equal_nan=True) else numbers
        )
        if "_FillValue" not in data.encoding:
            unwritten = np.round(default_fill(data.encoding["dtype"]) * scale + offset, digits)
        if any(np.asarray(limit).dtype.kind in "iu" for limit in limits):  # stated for the packed numbers
            low, high = sorted(round(limit * scale + offset, digits) for limit in (low, high))
    values = data.copy(data=numbers)
    reasons = {
        "that the file left unwritten": values == unwritten,
        "outside the file's valid range": (values < low) | (values > high),
    }
    reasons |= {f"flagged in {flag.name}": _flagged(flag, options.good_flags) for flag in flags}
    for reason, bad in reasons.items():
        mask = bad.variable.set_dims(dict(values.sizes)).values & ~np.isnan(numbers)
        if mask.any():
            notices.append(f"{origin}: set aside {counted(mask.sum())} {reason}.")
            numbers = np.where(mask, np.nan, numbers)
    return values.copy(data=numbers)


def _decimal(attribute: object) -> float:
    """A numeric attribute as it was written, or NaN."""
    return float(pd.to_numeric(str(np.ravel(np.asarray(attribute))[0]), errors="coerce"))


def _flagged(flag: xr.DataArray, good_flags: str | None) -> xr.DataArray:
    """Where a CF flag variable marks its readings as bad (CF conventions, section 3.5)."""
    meanings = str(flag.attrs.get("flag_meanings", "")).casefold().split()
    values, masks = (_codes(flag, name) for name in ("flag_values", "flag_masks"))
    if flag.dtype.kind not in "iuf":
        flag = flag.astype(str).str.strip()
        values = np.array(re.findall(r"\w+", tidy(flag.attrs.get("flag_values", ""))))
    if good_flags:
        good = items_of(good_flags)
        good |= {
            tidy(code) for code, meaning in zip(values.tolist(), meanings, strict=False) if meaning in good
        }
        return flag.isin([code for code in np.unique(flag).tolist() if tidy(code).casefold() not in good])
    bad = [place for place, meaning in enumerate(meanings) if means_bad(meaning)]
    if meanings and len(masks) == len(meanings):
        bits = flag.fillna(0).astype(np.int64)
        found = xr.zeros_like(flag, dtype=bool)
        for place in bad:
            masked = bits & masks[place]
            found |= masked == values[place] if len(values) == len(masks) else masked != 0
        return found
    if meanings and len(values) == len(meanings):
        return flag.isin(values[bad])
    return flag.isin(np.array(BAD_CODES).astype(str if flag.dtype.kind == "U" else int))


def _codes(flag: xr.DataArray, attribute: str) -> np.ndarray:
    codes = flag.attrs.get(attribute, [])
    return np.atleast_1d(re.findall(r"-?\d+", codes) if isinstance(codes, str) else codes).astype(np.int64)
