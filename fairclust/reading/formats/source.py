"""A user's table, whatever its format: named columns that come in batches."""

import difflib
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.errors import InputError, listed
from fairclust.storage.places import redact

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
        with file_faults(self.name):
            for batch in self.read_batches(columns):
                if len(batch[0]):
                    yield [plain(array) for array in batch]

    def read(self, columns: Sequence[int]) -> dict[int, pa.Array]:
        columns = list(dict.fromkeys(columns)) or [0]
        batches = list(self.batches(columns))
        if not batches:
            raise InputError(f"{self.name} has a header, but no rows.")
        with file_faults(self.name):
            arrays = [_joined(parts) for parts in zip(*batches, strict=True)]
        return dict(zip(columns, arrays, strict=True))


def plain_name(name: str) -> str:
    """What two spellings of one name share."""
    return " ".join(name.split()).casefold()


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
def file_faults(name: str) -> Iterator[None]:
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
