"""A file's bytes, unpacked, and counted so that a small file cannot fill the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.storage.places import StoragePath

# Tables pack by 3 to 30 times. A file that is past both of these limits is refused.
MAX_RATIO = 100
FREE_BYTES = 128 << 20
_BLOCK_BYTES = 1 << 23
_ATTACHMENT = re.compile(
    r"(?i)(^|[/_ -])(read_?me|licen[cs]e|copyright|changelog|notice|meta-?data)[^/]*$"
    r"|\.(pdf|docx?|rtf|html?|md|xml|png|jpe?g|gif|svg|ovr|tfw|clr|qml|prj|csvt)$"
)


@contextmanager
def unpacked(place: StoragePath) -> Iterator[IO[bytes]]:
    """Compression is told by the content, since names mislead."""
    with place.open() as file:
        magic = file.read(6)
    with place.open() as file:
        stream = _unpacking(place, file, magic)
        yield file if stream is None else io.BufferedReader(_Counted(place, stream))


def check_unpacked_size(place: StoragePath) -> None:
    """Unpacking is far quicker than parsing, so a file past the limit is refused by this first."""
    with unpacked(place) as stream:
        is_packed = isinstance(getattr(stream, "raw", None), _Counted)
        while is_packed and stream.read(_BLOCK_BYTES):
            pass


def _unpacking(place: StoragePath, file: IO[bytes], magic: bytes) -> Any:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if re.match(rb"BZh\d1A", magic):
        return bz2.open(file)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(file, "zstd")
    if not magic.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(file)
    if len(names := sorted_members(archive.namelist())[0]) != 1:
        raise InputError(f"{place} holds the files {listed(names)}. Unpack the one to read.")
    return checked_archive(place, archive).open(names[0])


def sorted_members(members: Sequence[str]) -> tuple[list[str], list[str]]:
    """The files of an archive that may hold data, and those that only go with it."""
    names = [name for name in members if not re.search(r"(^|/)(__MACOSX|\.[^/.]|$)", name)]
    data = [name for name in names if not _ATTACHMENT.search(name)] or names
    return data, [name for name in names if name not in data]


def checked_archive(place: StoragePath, archive: zipfile.ZipFile) -> zipfile.ZipFile:
    """A member gives no more bytes than the archive states for it."""
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{place} is protected by a password. Unpack it first.")
    if (size := sum(member.file_size for member in archive.infolist())) > FREE_BYTES:
        _check_ratio(place, size)
    return archive


def _check_ratio(place: StoragePath, size: int) -> int:
    """Returns the limit."""
    limit: int = MAX_RATIO * (place.size() or 2**40)
    if size > limit:
        raise InputError(
            f"{place} unpacks to over {MAX_RATIO} times its size, which is beyond the limit. If it "
            "is a table all the same, unpack it first."
        )
    return limit


class _Counted(io.RawIOBase):
    def __init__(self, place: StoragePath, stream: Any) -> None:
        self._place, self._stream, self._count = place, stream, 0
        self._limit = FREE_BYTES

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._stream.read(len(buffer))
        self._count += len(content)
        if self._count > self._limit:
            self._limit = _check_ratio(self._place, self._count)
        buffer[: len(content)] = content
        return len(content)
