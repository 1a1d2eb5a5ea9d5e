"""Files by their base names, for what is handed on: a path tells of its owner and their clients."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fairclust.model.request import FILES
from fairclust.model.result import Result

_SEPARATORS = r"[/\\]+"
_ROOT = r"(?:[\w+.-]+://|[A-Za-z]:[/\\]|(?:~\w*|\.\.?)?[/\\]+(?=\S))"
_PATHS = (
    # A note about a file begins with its path, which may hold spaces.
    re.compile(rf"^(?:{_ROOT}.*?|\S+|(?:(?!: | ['\"]).)*\.[A-Za-z]\w*)(?=: )"),
    re.compile(rf"(?<=['\"`])(?<!\w.){_ROOT}[^'\"`]*"),
    re.compile(rf"(?<![^\s(=]){_ROOT}[^\s'\"`]*"),
)


def base_name(path: str) -> str:
    """Of a path on any system, or of a URL."""
    if "://" in path:
        path = re.sub(r"[?#].*", "", path)
    return re.split(_SEPARATORS, path.rstrip("/\\"))[-1]


def with_base_names(result: Result, request: dict[str, Any]) -> Result:
    """`request` is the stored one, which has the inputs' paths."""
    paths = [request[name] for name in FILES if request.get(name)]
    return replace(result, warnings=tuple(without_folders(note, paths) for note in result.warnings))


def without_folders(text: str, paths: Iterable[str] = ()) -> str:
    """Absolute paths and URLs show by their form, and relative ones as the ends of `paths`."""
    for pattern in _PATHS:
        text = pattern.sub(lambda found: base_name(found[0]), text)
    for path in paths:
        # Any other folder's name ends at a space or a quote.
        odd = [re.escape(each) for each in re.split(_SEPARATORS, path) if re.search("[ '\"]", each)]
        folder = "|".join([*odd, r"[^\s'\"/\\]*"])
        text = re.sub(rf"(?:(?:{folder})[/\\])+(?={re.escape(base_name(path))}(?!\w))", "", text)
    return text
