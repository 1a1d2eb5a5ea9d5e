"""The one reader of users' tables: Parquet, delimited text, workbooks and tables in memory."""

import difflib
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fairclust.errors import InputError, listed
from fairclust.request import Reading
from fairclust.tables import text
from fairclust.tables.storage import Place, parquet_file, redact
from fairclust.tables.text import plain_name

_BATCH_CELLS = 3_000_000
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_BROKEN = (
    pa.ArrowException,
    UnicodeError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)

Batches = Callable[[Sequence[int]], Iterator[list[pa.Array]]]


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
    warnings: list[str] = field(default_factory=list)

    def is_named(self, column: int) -> bool:
        return not _UNNAMED.fullmatch(self.names[column])

    def matches(self, name: str) -> list[int]:
        """The columns with this name, or else with it in another case or spacing."""
        exact = [i for i, own in enumerate(self.names) if own == name]
        return exact or [
            i for i, own in enumerate(self.names) if plain_name(own) == plain_name(name)
        ]

    def find(self, name: str, flag: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns named {name!r}. Rename all but one."
            )
        if not found:
            spellings = {plain_name(own): own for own in self.names}
            close = difflib.get_close_matches(plain_name(name), spellings, 1)
            hint = f"Did you mean {spellings[close[0]]!r}? " if close else ""
            raise InputError(
                f"{self.name} has no column {name!r}, which {flag} names. {hint}"
                f"Its columns are {listed(self.names, 30)}."
            )
        return found[0]

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Batches of the columns, in plain Arrow types and with text trimmed."""
        with _reading(self.name):
            for batch in self.read_batches(columns):
                if len(batch[0]):
                    yield [plain(array) for array in batch]

    def read(self, columns: Sequence[int]) -> dict[int, pa.Array]:
        columns = list(dict.fromkeys(columns)) or [0]
        batches = list(self.batches(columns))
        if not batches:
            raise InputError(f"{self.name} has a header, but no rows.")
        with _reading(self.name):
            arrays = [_joined(parts) for parts in zip(*batches, strict=True)]
        return dict(zip(columns, arrays, strict=True))


def open_source(place: Place, wanted: Sequence[str], reading: Reading) -> Source:
    """Tell the format by the content. `wanted` names columns, which helps to find the header."""
    with _reading(place.shown):
        if place.is_folder():
            return _parquet_folder(place)
        with place.open() as file:
            magic = file.read(8)
        if magic.startswith(b"PAR1"):
            return _parquet(place, [place])
        if magic.startswith(b"\xd0\xcf\x11\xe0") or (
            magic.startswith(b"PK") and _is_workbook(place)
        ):
            return _workbook(place, wanted, reading)
        layout = text.find_layout(place, wanted, reading.encoding, reading.delimiter)

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        for cells in text.read_batches(place, layout, warnings):
            yield _without_empty_rows(cells, columns)

    names, warnings = [name.strip() for name in layout.header], list(layout.warnings)
    source = Source(place.shown, names, batches, True, layout.delimiter, reading.decimal)
    source.warnings = warnings
    return source


def hash_file(place: Place) -> str:
    with _reading(place.shown):
        return place.digest()


def memory_source(name: str, table: pa.Table) -> Source:
    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [table.column(i).combine_chunks() for i in columns]

    return Source(name, list(table.column_names), batches)


def is_list(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )


def plain(array: pa.Array) -> pa.Array:
    """Dictionaries decoded, and every kind of text as trimmed strings."""
    if pa.types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    if array.type in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        return pc.utf8_trim_whitespace(array.cast(pa.string()))
    return array


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Faults of the file become input errors. Faults of the storage stay, for a retry."""
    try:
        yield
    except FileNotFoundError as error:
        cause = error.__cause__  # fsspec calls every failure of a web server "not found"
        if type(cause).__module__.startswith("aiohttp") and getattr(cause, "status", 500) >= 500:
            raise OSError(f"The server of {name} failed, or does not answer.") from None
        raise InputError(f"{name} does not exist. Check the path.") from None
    except PermissionError:
        raise InputError(f"{name} may not be read. Check its permissions, or your keys.") from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is not in the encoding {getattr(error, 'encoding', '')}. Name its own "
            "with --encoding."
        ) from None
    except (*_BROKEN, OSError) as error:
        is_damage = re.search("thrift|[Cc]orrupt|CRC|gzip|Invalid data|decompress|page", str(error))
        if isinstance(error, OSError) and not is_damage:
            raise
        raise InputError(redact(f"{name} is damaged, or not a table: {error}")) from None


def _joined(parts: Sequence[pa.Array]) -> pa.Array:
    # Files of one folder can differ, as where one has only nulls in a column.
    tables = [pa.table({"": pa.nulls(len(p)) if p.null_count == len(p) else p}) for p in parts]
    return plain(pa.concat_tables(tables, promote_options="permissive").column(0).combine_chunks())


def _without_empty_rows(cells: Sequence[pa.Array], columns: Sequence[int]) -> list[pa.Array]:
    is_filled = pc.not_equal(plain(cells[0]), "")
    for column in cells[1:]:
        if not is_filled.false_count:
            break
        is_filled = pc.or_(is_filled, pc.not_equal(plain(column), ""))
    return [cells[i].filter(is_filled) if is_filled.false_count else cells[i] for i in columns]


def _parquet_folder(place: Place) -> Source:
    def is_data(file: Place) -> bool:  # Spark and Dask keep their records under _ and .
        return not re.search(r"/[._]", file.path[len(place.path) :])

    files = list(filter(is_data, place.files()))
    if not files:
        raise InputError(f"{place} is a folder without Parquet files.")
    return _parquet(place, files)


def _parquet(place: Place, files: list[Place]) -> Source:
    def partitions(file: Place) -> dict[str, str | None]:
        pairs = re.findall(r"/([^/=]+)=([^/]*)(?=/)", file.path[len(place.path) :])
        return {
            k: None if v in ("__HIVE_DEFAULT_PARTITION__", "NULL") else unquote(v) for k, v in pairs
        }

    with files[0].open() as stream:
        schema = pq.read_schema(stream)
    names = [*schema.names, *(key for key in partitions(files[0]) if key not in schema.names)]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        wanted = [names[i] for i in columns]
        for file in files:
            with file.open() as stream:
                reader, keys = (
                    parquet_file(stream),
                    partitions(file),
                )
                own = set(reader.schema_arrow.names)
                if absent := [name for name in wanted if name not in own and name not in keys]:
                    raise InputError(f"{file} lacks the columns {listed(absent)} of {files[0]}.")
                stored = list(dict.fromkeys(name for name in wanted if name in own))
                for batch in reader.iter_batches(
                    1 + _BATCH_CELLS // max(3, len(wanted)), columns=stored, use_threads=False
                ):
                    yield [
                        batch.column(name)
                        if name in own
                        else pa.repeat(pa.scalar(keys[name], pa.string()), len(batch))
                        for name in wanted
                    ]

    indexes = [i for i in (schema.pandas_metadata or {}).get("index_columns", []) if i in names]
    index = names.index(indexes[0]) if indexes else None
    return Source(place.shown, [name.strip() for name in names], batches, index=index)


def _is_workbook(place: Place) -> bool:
    with place.open() as file:
        return bool({"[Content_Types].xml", "content.xml"} & set(zipfile.ZipFile(file).namelist()))


def _workbook(place: Place, wanted: Sequence[str], reading: Reading) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook  # seldom needed

    def cell(value: Any) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
            return str(int(value))  # a workbook has no integers
        return str(value).lower() if isinstance(value, bool) else str(value)

    sheets = {}
    try:
        with place.open() as file:
            book = CalamineWorkbook.from_filelike(file)
            for name in book.sheet_names:
                rows = [list(map(cell, row)) for row in book.get_sheet_by_name(name).to_python()]
                if rows := [row for row in rows if any(each.strip() for each in row)]:
                    sheets[name] = rows[text.find_header(rows[:200], wanted) :]
    except CalamineError as error:
        raise InputError(f"{place} is a damaged or protected workbook: {error}") from None
    if not sheets:
        raise InputError(f"{place} is empty.")
    names = set(map(plain_name, wanted))
    hits = {sheet: len(names & set(map(plain_name, rows[0]))) for sheet, rows in sheets.items()}
    fitting = [sheet for sheet in sheets if hits[sheet] == max(hits.values())]
    if reading.sheet in sheets:
        fitting = [reading.sheet]
    elif len(fitting) > 1 or (reading.sheet and len(sheets) > 1):
        raise InputError(
            f"{place} has the sheets {listed(sheets, 20)}. Name one with --sheet, or for the "
            "sites with --site-sheet."
        )
    header, *body = sheets[fitting[0]]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [pa.array([row[i] for row in body], pa.string()) for i in columns]

    return Source(
        place.shown, [name.strip() for name in header], batches, True, None, reading.decimal
    )
