"""Quotas as they are typed: COLUMN=VALUE:N, or COLUMN:N for each value."""

import re
from collections.abc import Mapping
from typing import Any

_QUOTA = re.compile(r"(.*\S)\s*:\s*([0-9]{1,9})\s*", re.DOTALL)


def split_quota(text: str) -> tuple[str, int]:
    """The kind and the count. Only the table can say where in the kind its column's name ends."""
    if not (found := _QUOTA.fullmatch(text)):
        raise ValueError("should be COLUMN=VALUE:N or COLUMN:N, with a whole number N")
    return found[1].strip(), int(found[2])


def parse_quotas(value: Any) -> Any:
    """One quota, a list of them, or a mapping from kinds to counts. A value may hold commas."""
    if isinstance(value, Mapping):
        value = [f"{kind}:{count}" for kind, count in value.items()]
    texts = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple):
        return value
    return ["{}:{}".format(*split_quota(str(text))) for text in texts]
