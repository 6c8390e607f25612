"""Alarms, models and states in files: JSON with a format version and a checksum. Loading runs no code."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

import fieldalarm
from fieldalarm.core.errors import DataError, FieldAlarmError
from fieldalarm.core.files import PathLike, as_path, write_texts
from fieldalarm.models import Model
from fieldalarm.storage.encoding import decode, encode
from fieldalarm.storage.migrations import FORMAT_VERSION, migrated
from fieldalarm.storage.sharing import with_repeats, without_repeats
from fieldalarm.warning.alarm import Alarm, as_alarms

Storable = Alarm | Model | Iterable[Alarm]

_ALARMS = "fieldalarm"


def save(item: Storable, path: PathLike) -> None:
    """Write an alarm, several alarms or a model to a JSON file, which every later release can `load`.

    Parameters
    ----------
    item
        What to store.
    path
        The file. An earlier one is replaced only once the new one is whole.

    Examples
    --------
    >>> import tempfile, fieldalarm as fa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fa.save(fa.GaussianField.from_scales(lengths=2, duration=3), f"{folder}/field.json")
    ...     fa.load(f"{folder}/field.json")
    GaussianField.from_scales(lengths=2, duration=3, velocity=(0, 0), variance=1)
    """
    write_texts({as_path(path): as_json(item)})


def as_json(item: Storable) -> str:
    """Return the text that `save` writes."""
    if isinstance(item, Alarm | Model):
        return sealed(encode(item), _ALARMS)
    return sealed(without_repeats(encode(as_alarms(item))), _ALARMS)


def load(path: PathLike) -> Any:
    """Read what `save` or a study wrote, in this release or an earlier one. Loading runs no code.

    Parameters
    ----------
    path
        The JSON file. One that was cut short or edited is refused.

    Returns
    -------
    Alarm, tuple of Alarm or Model
        What was stored. A study's ``alarm.json`` gives a tuple, even of one alarm.

    Examples
    --------
    >>> import tempfile, fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fa.save(field, f"{folder}/field.json")
    ...     fa.load(f"{folder}/field.json") == field
    True
    """
    return _built(*unsealed(path, _ALARMS, "a saved alarm or model, such as a study's alarm.json"), str(path))


def model_of(simulation: xr.DataArray | xr.Dataset) -> Model:
    """Rebuild the model that a simulation was drawn from.

    Parameters
    ----------
    simulation
        What `simulate` returned, also after a round trip through NetCDF or Zarr.

    Returns
    -------
    Model
        The model that its attributes describe.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> field = fa.GaussianField.from_scales(lengths=2, duration=3)
    >>> fa.model_of(fa.simulate(field, x=[0, 1], y=[0, 1], time=[0, 1], seed=1)) == field
    True
    """
    holders = [simulation, *getattr(simulation, "data_vars", {}).values()]
    attributes = next((each.attrs for each in holders if "model" in getattr(each, "attrs", {})), {})
    try:
        content = json.loads(attributes["model"])
    except (KeyError, TypeError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise DataError("This array carries no model that can be rebuilt. Only `simulate` attaches one.")
    _check_version(attributes.get("format_version"), "This simulation")
    return _built(content, attributes["format_version"], "This simulation")


def sealed(content: Any, name: str) -> str:
    """Return JSON text that holds the content under a format's name, with its version and a checksum."""
    document = {
        "format": name,
        "format_version": FORMAT_VERSION,
        "written_by": fieldalarm.__version__,
        "checksum": _checksum(content),
        "content": content,
    }
    return json.dumps(document, allow_nan=False) + "\n"


def unsealed(path: PathLike, name: str, what: str) -> tuple[Any, float]:
    """Return the content and the version of a file that `sealed` made, which should be `what`."""
    file = as_path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is cut short or is not JSON. Restore it, or remove it and make it anew."
        ) from None
    if not isinstance(document, dict) or document.get("format") != name:
        raise DataError(f"{path} is not {what}. Check the path.")
    _check_version(document.get("format_version"), str(path))
    if document.get("checksum") != _checksum(document.get("content")):
        raise DataError(
            f"{path} was edited or damaged after it was saved. Restore it, or remove it and make it anew."
        )
    return document["content"], document["format_version"]


def _checksum(content: Any) -> str:
    """Return a digest that survives re-indenting, sorting of keys, and tools that write 2.0 as 2."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _check_version(version: Any, source: str) -> None:
    if not isinstance(version, int | float | np.integer | np.floating) or not version >= 1:
        raise DataError(f"{source} was edited or damaged: it states no format version. Restore it.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{source} has format version {version}, and this fieldalarm reads up to {FORMAT_VERSION}. "
            "Upgrade fieldalarm."
        )


def _built(content: Any, version: float, source: str) -> Any:
    try:
        content = migrated(content, version)
        return decode(with_repeats(content, decode) if isinstance(content, list) else content)
    except FieldAlarmError as error:
        raise DataError(f"{source} cannot be loaded. {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{source} cannot be loaded ({error!r}). Restore it, or save it again.") from None
