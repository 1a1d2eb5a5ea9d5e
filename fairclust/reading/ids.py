"""Ids, kept as they are written and matched between tables that store them differently."""

import re
import unicodedata
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import split_names
from fairclust.reading.formats.source import Source, plain
from fairclust.reading.numbers import in_rows, is_number_type, refuse_error_cells
from fairclust.storage.columns import as_ids

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d{1,3})?")
_WHOLE_FLOAT = re.compile(r"(-?\d+)\.0+")
_CENSUS_PREFIX = re.compile(r"^\d{3}[0-9A-Z]{2,4}US(?=\d)")  # a summary level, as in 1400000US
_UUID = re.compile(r"(?i)\{?[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}\}?")


def as_text(array: pa.Array) -> pa.Array:
    """Ids or labels as strings; null where missing. A whole number has no decimal point."""
    if pa.types.is_floating(array.type):
        values = array.to_numpy(zero_copy_only=False)
        cells = [None if v != v else np.format_float_positional(v, trim="-") for v in values]
        return pa.array(cells, pa.string())
    # The bytes of a UUID can happen to be valid text.
    if not isinstance(array.type, pa.BaseExtensionType) and "binary" not in str(array.type):
        with suppress(pa.ArrowException):
            cells = array.cast(pa.string())
            return pc.if_else(pc.equal(cells, ""), None, cells)
    return pa.array([_spelled(value) or None for value in array.to_pylist()], pa.string())


def _spelled(value: object) -> str | None:
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        if text.isprintable() and "\ufffd" not in text:
            return text
        return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()
    return None if value is None else str(value)


def plain_id(text: str) -> str:
    """What the spellings share that nobody means as two: NFC and NFD, or 1 and 1.0."""
    whole = _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else unicodedata.normalize("NFC", text)


def id_names(source: Source | None, name: str) -> list[str]:
    """The one column of that name, or else the columns that it lists."""
    is_whole = "," not in name or (source is not None and source.matches(name))
    return [name] if is_whole else split_names(name)


def has_id(source: Source, name: str) -> bool:
    return all(map(source.matches, id_names(source, name)))


def id_column(source: Source, name: str, flag: str) -> int:
    """An id in parts becomes a column of their joined text."""
    parts = [source.find(part, flag) for part in id_names(source, name)]
    if len(parts) == 1:
        return parts[0]
    return source.derive(name, parts, lambda p: pc.binary_join_element_wise(*map(as_text, p), ""))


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
    refuse_error_cells(source, source.names[column], array, first_row)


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
    """Finds ids by their text, and failing that by their value."""

    def __init__(self, ids: Ids | pa.Array, kind: str) -> None:
        """`kind` says in messages what the ids are, as in "sites"."""
        self.kind = kind
        if isinstance(ids, np.ndarray) and ids.ndim > 1:  # the tuples of a MultiIndex
            ids = pa.array(ids.tolist())
        self.texts: list[str] = as_text(plain(pa.array(ids))).to_pylist()
        self._positions = {text: i for i, text in enumerate(self.texts)}

    def find(self, ids: pa.Array, where: str) -> Indices:
        """Where the ids stand, or -1. `where` says in an error who named them."""
        is_number, texts = is_number_type(ids.type), as_text(ids).fill_null("").to_pylist()
        if not is_number and -1 not in (found := [self._positions.get(t, -1) for t in texts]):
            return np.array(found, np.intp)
        spellings, found = dict[int, str](), []
        for text in texts:
            position = self._find(text, is_number, where)
            first = spellings.setdefault(position, text)
            if position >= 0 and first != text and plain_id(first) != plain_id(text):
                raise InputError(
                    f"{where}: the ids {listed([first, text])} are ambiguous, since both match "
                    f"{self.texts[position]!r} of the {self.kind}. Write each id one way."
                )
            found.append(position)
        return np.array(found, np.intp)

    def unknown(self, ids: pa.Array, where: str) -> str:
        """The complaint about ids that were not found."""
        return (
            f"{where} names {listed(as_text(ids).to_pylist())}, but the {self.kind} have no such "
            f"id. Theirs are {listed(self.texts, 3)}."
        )

    def named(self, ids: Iterable[object], where: str) -> Indices:
        """The distinct positions of ids that a flag or a keyword lists."""
        spelled = (
            each if isinstance(each, str) else as_text(pa.array([each]))[0].as_py() for each in ids
        )
        texts = pa.array([str(each).strip() for each in spelled], pa.string())
        positions = self.find(texts, where)
        if (positions < 0).any():
            raise InputError(self.unknown(texts.filter(positions < 0), where))
        if len(np.unique(positions)) < len(positions):
            repeated = np.flatnonzero(np.bincount(positions) > 1)
            raise InputError(f"{where} names {listed(self.texts[i] for i in repeated)} twice.")
        return positions

    def _find(self, text: str, is_number: bool, where: str) -> int:
        position = self._positions.get(text, -1)
        if position >= 0 and not is_number:
            return position
        equal = self._by_value.get(_value(text), [-1])
        if len(equal) > 1:
            raise InputError(
                f"{where}: the id {text} is ambiguous, since the {self.kind} have the ids "
                f"{listed(self.texts[i] for i in equal)}. Write the ids alike, as text, in both "
                "tables."
            )
        return equal[0]

    @cached_property
    def _by_value(self) -> dict[object, list[int]]:
        positions = defaultdict(list)
        for i, text in enumerate(self.texts):
            positions[_value(text or "")].append(i)
        return dict(positions)


def _value(text: str) -> object:
    """A number, with or without the Census Bureau's prefix; a UUID; or the text in NFC."""
    if _UUID.fullmatch(text):
        return uuid.UUID(text)
    bare = _CENSUS_PREFIX.sub("", text)
    return Decimal(bare) if _NUMBER.fullmatch(bare) else plain_id(text)
