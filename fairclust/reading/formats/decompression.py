"""A file's bytes, unpacked."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.signatures import ATTACHMENT, format_of
from fairclust.storage.places import StoragePath

# Tables pack by 3 to 30 times. A file that is past both of these limits is refused.
MAX_RATIO = 100
FREE_BYTES = 128 << 20
_HIDDEN = r"(^|/)(__MACOSX|\.[^/.]|$)"
_OPENERS: dict[str | None, Callable[[IO[bytes]], Any]] = {
    **{"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open},
    "zst": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
}


@contextmanager
def unpacked(place: StoragePath) -> Iterator[IO[bytes]]:
    kind = format_of(place.open)  # first, since fsspec's files in memory share their position
    with place.open() as file:
        if kind != "zip":
            yield _OPENERS[kind](file) if kind in _OPENERS else file
            return
        archive = checked_archive(place, file)
        names = [name for name in archive.namelist() if not re.search(_HIDDEN, name)]
        # Documents only go with the data, and so does all else with the placemarks of a KMZ.
        marks = [name for name in names if name[-4:] == ".kml" and place.name[-4:] == ".kmz"]
        if len(names := marks or [x for x in names if not ATTACHMENT.search(x)] or names) != 1:
            raise InputError(f"{place} holds the files {listed(names)}. Unpack the one to read.")
        yield archive.open(names[0])


def inner_format(place: StoragePath) -> str | None:
    """It also checks the unpacked size, which is far quicker to count than to parse."""
    size, is_packed = 0, format_of(place.open) in _OPENERS
    with unpacked(place) as stream:
        while is_packed and (block := stream.read(1 << 23)):
            _check_size(place, size := size + len(block))
    return format_of(lambda: unpacked(place))


def checked_archive(place: StoragePath, file: IO[bytes]) -> zipfile.ZipFile:
    """A member gives no more bytes than the archive states for it."""
    archive = zipfile.ZipFile(file)
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{place} is protected by a password. Unpack it first.")
    _check_size(place, sum(member.file_size for member in archive.infolist()))
    return archive


def _check_size(place: StoragePath, size: int) -> None:
    if size > FREE_BYTES and size > MAX_RATIO * (place.size() or size):
        raise InputError(f"{place} unpacks to over {MAX_RATIO} times its size. Unpack it yourself.")
