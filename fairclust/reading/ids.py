"""Ids, kept as they are written and matched between tables that store them differently."""

import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import in_rows, is_number_type
from fairclust.storage.columns import as_ids

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d{1,3})?")


def as_text(array: pa.Array) -> pa.Array:
    """Ids or labels as strings; null where missing. A whole number has no decimal point."""
    if pa.types.is_floating(array.type):
        values = array.to_numpy(zero_copy_only=False)
        cells = [None if v != v else np.format_float_positional(v, trim="-") for v in values]
        return pa.array(cells, pa.string())
    try:
        cells = array.cast(pa.string())
    except pa.ArrowException:  # UUIDs, and bytes that are not text
        cells = pa.array([None if v is None else str(v) for v in array.to_pylist()], pa.string())
    return pc.if_else(pc.equal(cells, ""), None, cells)


def typed(array: pa.Array, is_text: bool) -> Ids:
    """Ids in their own type. Text without types becomes integers only if nothing is lost."""
    if is_text and pc.all(pc.match_substring_regex(array, r"^(0|-?[1-9]\d{0,17})$")).as_py():
        array = array.cast(pa.int64())
    return as_ids(array)


def require_ids(source: Source, column: int, array: pa.Array, first_row: int = 0) -> None:
    is_missing = array.is_null(nan_is_null=True)
    if array.type == pa.string():
        is_missing = pc.or_kleene(is_missing, pc.equal(array, ""))
    if is_missing.true_count:
        rows = np.flatnonzero(is_missing.to_numpy(zero_copy_only=False)) + first_row
        raise InputError(
            f"{source.name}: the column {source.names[column]!r} has no id {in_rows(rows)}. "
            "Fill it in, or remove the row."
        )


def unique_ids(source: Source, column: int, array: pa.Array) -> Ids:
    require_ids(source, column, array)
    encoded = as_text(array).dictionary_encode()
    if len(encoded.dictionary) < len(array):
        codes = np.asarray(encoded.indices)
        rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
        raise InputError(
            f"{source.name}: the column {source.names[column]!r} repeats the id "
            f"{listed(encoded.take(rows).dictionary_decode().unique().to_pylist())} "
            f"{in_rows(rows)}. "
            "Give each row its own id, or name another column."
        )
    return typed(array, source.is_text)


class IdIndex:
    """Finds ids by their text, and failing that by their value as numbers."""

    def __init__(self, ids: Ids, kind: str) -> None:
        """`kind` says in messages what the ids are, as in "sites"."""
        self.kind = kind
        self._texts = as_text(pa.array(ids)).to_pylist()
        self._positions = {text: i for i, text in enumerate(self._texts)}
        self._spellings: dict[int, str] = {}

    def positions(self, array: pa.Array, where: str) -> Indices:
        """Where the ids stand. An unknown id is an error, and `where` says who named it."""
        encoded = array.dictionary_encode()
        texts = as_text(encoded.dictionary).to_pylist()
        found = [self._find(text, is_number_type(array.type), where) for text in texts]
        if unknown := [text for text, position in zip(texts, found, strict=True) if position < 0]:
            raise InputError(
                f"{where} names {listed(unknown)}, but the {self.kind} have no such id. "
                f"Theirs are {listed(self._texts, 3)}."
            )
        return np.array(found, np.intp).take(np.asarray(encoded.indices))

    def named(self, ids: Iterable[object], where: str) -> Indices:
        """The distinct positions of ids that a flag or a keyword lists."""
        spelled = (
            each if isinstance(each, str) else as_text(pa.array([each]))[0].as_py() for each in ids
        )
        texts = pa.array([str(each).strip() for each in spelled], pa.string())
        positions = self.positions(texts, where)
        if len(np.unique(positions)) < len(positions):
            repeated = np.flatnonzero(np.bincount(positions) > 1)
            raise InputError(f"{where} names {listed(self._texts[i] for i in repeated)} twice.")
        return positions

    def _find(self, text: str, is_number: bool, where: str) -> int:
        position = self._positions.get(text, -1)
        if (position < 0 or is_number) and _NUMBER.fullmatch(text):
            equal = self._by_value.get(Decimal(text), [-1])
            if len(equal) > 1:
                raise InputError(
                    f"{where}: the id {text} is ambiguous, since the {self.kind} have the ids "
                    f"{listed(self._texts[i] for i in equal)}. Store the ids as text in both "
                    "tables."
                )
            position = equal[0]
        if position >= 0 and self._spellings.setdefault(position, text) != text:
            raise InputError(
                f"{where}: the ids {listed([self._spellings[position], text])} are ambiguous, "
                "since "
                f"both match {self._texts[position]!r} of the {self.kind}. Write each id one way."
            )
        return position

    @cached_property
    def _by_value(self) -> dict[Decimal, list[int]]:
        positions = defaultdict(list)
        for i, text in enumerate(self._texts):
            if _NUMBER.fullmatch(text):
                positions[Decimal(text)].append(i)
        return dict(positions)
