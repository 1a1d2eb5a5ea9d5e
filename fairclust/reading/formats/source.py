"""A user's table, whatever its format: named columns that come in batches."""

import difflib
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.doubts import DoubtName, noted
from fairclust.model.limits import MAX_POINTS
from fairclust.reading.formats.cells import is_number
from fairclust.storage.faults import StoreError
from fairclust.storage.places import redact

_UNNAMED = re.compile(r"|Unnamed: [\d.]+|__index_level_\d+__")
_BROKEN = pa.ArrowException, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile

Batches = Callable[[Sequence[int]], Iterator[list[pa.Array]]]
DEGREES = "OGC:CRS84"  # longitude and latitude, in that order


@dataclass(frozen=True)
class Geometry:
    """A column of points or shapes."""

    column: int
    crs: str | None
    encoding: str = "wkb"
    is_declared: bool = True  # by a format that could have named its projection
    y: int | None = None  # where points are two columns of numbers, and `column` holds x


@dataclass(frozen=True, eq=False)
class Grid:
    """Of a router's matrix, which goes by position and not by id."""

    shape: tuple[int, int]
    units: dict[str, str]  # of each measure, or empty
    # (places, 3) the latitude and longitude at which the router put each, and the km it moved it
    sources: Floats | None
    targets: Floats | None


@dataclass(eq=False)
class Source:
    """A table whose columns are addressed by position, since names can repeat or be absent."""

    name: str
    names: list[str]
    read_batches: Batches
    is_text: bool = False  # the cells have no types
    delimiter: str | None = None
    decimal: str | None = None  # the decimal mark, where it is known
    settled_mark: str | None = None  # for the columns that could have either
    index: int | None = None  # the column that pandas stored its index in
    missing: Sequence[str] = ()  # the cells that the user says stand for no value
    sheet: str | None = None
    # A workbook's number cells by column, NaN elsewhere. No decimal mark applies to them.
    cell_numbers: dict[int, Floats] = field(default_factory=dict)
    merged: dict[int, int] = field(default_factory=dict)  # a column's first row in a merged cell
    parts: dict[int, list[int]] = field(default_factory=dict)  # what a derived column is made of
    grid: Grid | None = None
    bands: Sequence[str] = ()  # of a raster, the names of the columns with its values
    cell_km: float = 0.0  # of a raster, the side of a cell
    # Those that the format declares. None if no column is to be read as one.
    geometries: list[Geometry] | None = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def is_named(self, column: int) -> bool:
        return not _UNNAMED.fullmatch(self.names[column])

    def matches(self, name: str) -> list[int]:
        return matching_columns(self.names, name)

    def find(self, name: str, flag: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        if not found:
            spellings = {plain_name(own): own for own in self.names}
            close = difflib.get_close_matches(plain_name(name), spellings, 1)
            hint = f"Did you mean {spellings[close[0]]!r}? " if close else ""
            if self.is_text and not close and any(map(is_number, self.names)):
                hint = "It may lack a header. "
            raise InputError(
                f"{self.name} has no column {name!r}, which {flag} names. {hint}"
                f"Its columns are {listed(self.names, 30)}."
            )
        return found[0]

    def derive(
        self, name: str, parts: list[int], combine: Callable[[list[pa.Array]], pa.Array]
    ) -> int:
        """Add a column that is worked out from others, and return its position."""
        column, read_own = len(self.names), self.read_batches

        def read_batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
            own = list(dict.fromkeys([*(i for i in columns if i != column), *parts]))
            for batch in read_own(own):
                arrays = dict(zip(own, batch, strict=True))
                arrays[column] = combine([plain(arrays[i]) for i in parts])
                yield [arrays[i] for i in columns]

        self.names.append(name)
        self.parts[column], self.read_batches = parts, read_batches
        return column

    def keep_rows(self, rows: Indices) -> None:
        """Leave out all rows but these, which are sorted."""
        read_all = self.read_batches

        def read_batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
            start = 0
            for batch in read_all(columns):
                own = rows[slice(*np.searchsorted(rows, [start, start + len(batch[0])]))] - start
                start += len(batch[0])
                yield [plain(array).take(own) for array in batch]

        self.read_batches = read_batches
        self.cell_numbers = {column: cells[rows] for column, cells in self.cell_numbers.items()}

    def note(self, text: str, doubt: DoubtName | None = None) -> None:
        """Say what was assumed, once however often the table is read."""
        if (warning := noted(f"{self.name}: {text}", doubt)) not in self.warnings:
            self.warnings.append(warning)

    def batches(
        self, columns: Sequence[int], coded: Collection[int] = ()
    ) -> Iterator[list[pa.Array]]:
        """Batches of the columns, in plain Arrow types and with text trimmed.

        Those of the `coded` columns that come as a dictionary of text stay one.
        """
        with file_faults(self.name):
            for batch in self.read_batches(columns):
                if len(batch[0]):
                    yield [
                        _coded(array) if column in coded else plain(array)
                        for column, array in zip(columns, batch, strict=True)
                    ]

    def read(self, columns: Sequence[int]) -> dict[int, pa.Array]:
        """Whole columns, for a table with a row for each point or site."""
        columns, batches, num_rows = list(dict.fromkeys(columns)) or [0], [], 0
        for batch in self.batches(columns):
            batches.append(batch)
            if (num_rows := num_rows + len(batch[0])) > MAX_POINTS:
                raise InputError(f"{self.name} has over {MAX_POINTS:,} rows. Merge some.")
        if not batches:
            raise InputError(f"{self.name} has a header, but no rows.")
        with file_faults(self.name):  # each column's batches go as soon as they are joined
            return {column: joined([batch.pop(0) for batch in batches]) for column in columns}


def plain_name(name: str) -> str:
    """What two spellings of one name share."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def plain_header(name: str) -> str:
    """The same for a column, whose header may be written as a comment."""
    return plain_name(name.strip().removeprefix("#"))


def matching_columns(names: Sequence[str], name: str) -> list[int]:
    """The columns with this name, or else with it in another case or spacing."""
    exact = [i for i, own in enumerate(names) if own == name]
    return exact or [i for i, own in enumerate(names) if plain_header(own) == plain_header(name)]


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def plain(array: pa.Array) -> pa.Array:
    """Dictionaries decoded, and every kind of text as trimmed strings."""
    if pa.types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    if array.type == pa.bool8():
        return array.cast(pa.bool_())
    if array.type in (pa.binary(), pa.large_binary(), pa.binary_view()):
        with suppress(pa.ArrowInvalid):  # Impala and Hive store text as bytes
            text = array.cast(pa.string())
            array = array if pc.any(pc.match_substring_regex(text, "[\0-\b]")).as_py() else text
    if array.type in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        return pc.utf8_trim_whitespace(array.cast(pa.string()))
    return array


def _coded(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string():
        return pa.DictionaryArray.from_arrays(array.indices, plain(array.dictionary))
    return plain(array)


@contextmanager
def file_faults(name: str) -> Iterator[None]:
    """Faults of the file become input errors. Faults of the storage stay, for a retry."""
    try:
        yield
    except FileNotFoundError as error:
        cause = error.__cause__  # fsspec calls every failure of a web server "not found"
        if type(cause).__module__.startswith("aiohttp") and getattr(cause, "status", 500) >= 500:
            raise OSError(f"The server of {name} failed, or does not answer.") from None
        raise InputError(f"{name} does not exist. Check the path.") from None
    except StoreError:
        raise
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions, or your keys.") from None
    except NotImplementedError as error:  # a zip's way of packing, or one of Arrow's types
        raise InputError(redact(f"{name} cannot be read: {error}")) from None
    except UnicodeError as error:
        fault = f"is not in the encoding {getattr(error, 'encoding', '')}"
        raise InputError(f"{name} {fault}. Name its own with --encoding.") from None
    except (*_BROKEN, OSError) as error:
        is_damage = re.search("thrift|[Cc]orrupt|CRC|gzip|Invalid data|compress|page", str(error))
        if isinstance(error, OSError) and not is_damage:
            raise
        raise InputError(redact(f"{name} is damaged, or not a table: {error}")) from None


def joined(parts: Sequence[pa.Array]) -> pa.Array:
    # Files of one folder can differ, as where one has only nulls in a column.
    tables = [pa.table({"": pa.nulls(len(p)) if p.null_count == len(p) else p}) for p in parts]
    return plain(pa.concat_tables(tables, promote_options="permissive").column(0).combine_chunks())
