"""The settings of `--config`: a TOML file with the names of the deployments' parameters."""

import os
import tomllib
from collections.abc import Collection
from typing import Any

from fairclust.base.errors import InputError, listed
from fairclust.model.request import FILES, Request
from fairclust.storage.places import StoragePath

_PATHS = (*FILES, "out", "start_from", "work_dir")
# A flag that gives the number of centers puts aside the file's other ways to give it.
_REPLACED = {
    **dict.fromkeys(("k", "target"), ("k", "target", "add", "close")),
    **dict.fromkeys(("add", "close"), ("k", "target")),
}


def with_settings(
    given: dict[str, Any], taken: Collection[str] = Request.model_fields
) -> dict[str, Any]:
    """The given values over those of the file that `config` names, of which only `taken` count."""
    given = dict(given)
    if (url := given.pop("config", None)) is None:
        return given
    file = StoragePath.of(url)
    try:
        values = tomllib.loads(file.read_bytes().decode("utf-8-sig"))
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"--config names {file}, which is no file.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}.") from None
    if odd := sorted(values.keys() - Request.model_fields.keys()):
        raise InputError(
            f"{file} has {listed(odd)}. Settings are named as the flags, with _ for -."
        )
    values |= {name: _beside(url, values[name]) for name in values.keys() & _PATHS}
    replaced = {name for flag in given for name in _REPLACED.get(flag, ())}
    return {name: values[name] for name in values if name in taken and name not in replaced} | given


def _beside(url: str, path: Any) -> Any:
    """A relative path starts from the file's folder, since a deployment runs in another."""
    if not isinstance(path, str) or "://" in path:
        return path
    return os.path.join(os.path.dirname(url), os.path.expanduser(path))
