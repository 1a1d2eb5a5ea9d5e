"""Values that have a pandas index are matched to the points by it, and not by position."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import plain_header


def index_of(value: Any) -> Any:
    """The index of a Series or a DataFrame, or of a mapping's first such column; else None."""
    if isinstance(value, Mapping):
        return next((each.index for each in value.values() if hasattr(each, "iloc")), None)
    return value.index if hasattr(value, "iloc") else None


@dataclass
class Rows:
    """What labels a table's rows: its index, and its ids."""

    index: Any
    noun: str = "points"
    ids: list[Any] | None = None
    id_name: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def levels(self) -> list[str]:
        """The names in the index, which a keyword may use like those of columns."""
        return [name for name in getattr(self.index, "names", []) if isinstance(name, str)]

    def aligned(self, value: Any, keyword: str) -> Any:
        """The value with its rows in the table's order."""
        if isinstance(value, Mapping):
            return {name: self.aligned(each, keyword) for name, each in value.items()}
        if (own := index_of(value)) is None:
            return value
        is_by_id = (
            isinstance(own.name, str)
            and self.id_name is not None
            and plain_header(own.name) == plain_header(self.id_name)
        )
        if self.index is not None and own.equals(self.index) and not is_by_id:
            return value
        by_index = None if is_by_id else _positions(own, self.index)
        by_id = None if _is_default(own) and not is_by_id else _positions(own, self.ids)
        if by_index is not None and by_id is not None and not np.array_equal(by_index, by_id):
            raise InputError(
                f"The index of {keyword} fits both the index and the ids of the {self.noun}, in "
                "different orders. Name it like the ids, or pass its values with .to_numpy()."
            )
        positions = by_id if by_index is None else by_index
        if positions is None:
            self._check_by_position(own, keyword)
            return value
        if not np.array_equal(positions, np.arange(len(own))):
            self.notes.append(f"{keyword} was matched to the {self.noun} by its index.")
        return value.iloc[positions]

    def _check_by_position(self, own: Any, keyword: str) -> None:
        """Positions count only where one side has no labels that could disagree."""
        has_labels = self.index is not None and not _is_default(self.index)
        has_some_ids = self.ids is not None and own.isin(self.ids).any()
        if not _is_default(own) and (has_labels or has_some_ids):
            labels = self.ids if has_some_ids else list(self.index)
            absent = [label for label in labels or [] if label not in own]
            fault = f"lacks {listed(absent)}" if absent else "repeats a label"
            raise InputError(
                f"The index of {keyword} {fault} of the {self.noun}; it has {listed(own, 3)}. Mend "
                "it, or pass its values in their order with .to_numpy()."
            )
        if self.index is None:
            self.index = own
        elif len(own) == len(self.index):
            self.notes.append(
                f"{keyword} was taken by position, since its index is not that of the rows."
            )


def _is_default(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _positions(own: Any, labels: Any) -> Indices | None:
    """Where each label stands in an index, if all do. Two plain row numberings are no match."""
    if labels is None or not own.is_unique:
        return None
    if hasattr(labels, "dtype") and _is_default(own) and _is_default(labels):
        return None
    try:
        positions = np.asarray(own.get_indexer(labels), np.intp)
    except (TypeError, ValueError):  # labels of another kind, such as tuples
        return None
    if positions.min() < 0 and len(places := {_bare(x): i for i, x in enumerate(own)}) == len(own):
        positions = np.array([places.get(_bare(label), -1) for label in labels], np.intp)
    return positions if positions.min() >= 0 else None


def _bare(label: Any) -> str:
    """What 1001 and "01001" share."""
    return re.sub(r"^0+(?=\d+$)", "", str(label))
