"""Places on any storage that fsspec knows, which never show their credentials."""

import hashlib
import os
import posixpath
import re
import tempfile
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import IO, Any, Self, cast

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from fairclust.base.errors import InputError
from fairclust.storage.faults import StoreFile, store_faults

# After a host that a path, a query or a chain's next link follows, an @ ends no password.
_HOST = r"(?:\[[^\]\s]*\]|[^/?:@\s]*)(?::\d+)?(?:/|\?[^@\s]*=|::\w+:)"
_USER = re.compile(rf"(?<=://)(?:(?!{_HOST})[^@\s]*@)+")
# Azure names the container where other URLs name the user.
_CONTAINER = re.compile(r"\b(?:abfss?|wasbs?|az)://(\$?[a-z0-9-]{3,63})[:@]")
# A quote may stand within a query. Only the marks at its very end belong to the sentence.
_QUERY = re.compile(r"(://[^\s?]*)\?\S*?(?=['\"][)\]}.,:]*(?!\S)|(?!\S))")
_WEB = re.compile(r"(?:^|::)https?://.*")
# Stores whose copy is whole when the call returns. Azure's, for one, has only begun.
_COPIES_AT_ONCE = frozenset({"s3", "gs"})


def redact(text: str) -> str:
    """The text without the user, password or query of any URL in it."""
    containers = {found.start(1): f"{found[1]}@" for found in _CONTAINER.finditer(text)}
    return _QUERY.sub(r"\1", _USER.sub(lambda user: containers.get(user.start(), ""), text))


def redact_url(url: str) -> str:
    """As `redact`, for a whole address, which a space does not end."""
    return redact(url.replace(" ", "\0")).replace("\0", " ")


def parquet_file(stream: Any, **options: Any) -> pq.ParquetFile:
    """Read it without threads: one that still holds a Python file at exit aborts the process."""
    return pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False, **options)


def _s3_options(url: str) -> dict[str, Any]:
    """By protocol, so that they also reach the S3 link of a chain such as `zip://a::s3://b`."""
    if not (protocols := re.findall(r"(?:^|::)(s3a?)://", url)):
        return {}
    from fairclust.storage.s3 import client_options  # needs the extra

    return {protocol: client_options() for protocol in protocols}


def _protocols(filesystem: Any) -> tuple[str, ...]:
    names = filesystem.protocol
    return (names,) if isinstance(names, str) else tuple(names)


def _local_path(path: str) -> str:
    """Absolute and in fsspec's form, which has forward slashes on Windows too."""
    return os.path.abspath(os.path.expanduser(path)).replace(os.sep, "/")


@dataclass(frozen=True)
class StoragePath:
    """A file or a folder."""

    filesystem: Any = field(repr=False)
    path: str = field(repr=False)
    shown: str
    makes_folders: bool = field(default=True, repr=False, compare=False)  # for a file's write

    @classmethod
    def of(cls, url: str | os.PathLike[str]) -> Self:
        url = os.fspath(url)
        if "://" not in url:  # fsspec gives "::" and the like a meaning; a plain path has none
            return cls(LocalFileSystem(), _local_path(url), url)
        shown = redact_url(url)
        # Libraries repeat an address in their errors, where `redact` takes a space for its end.
        url = _WEB.sub(lambda found: found[0].replace(" ", "%20"), url)
        if url.startswith("s3") and _USER.search(url):
            raise InputError(
                f"{shown}: an S3 address cannot carry keys. Set AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY instead."
            )
        try:
            # Other processes write here too, so a remembered listing would be stale.
            filesystem, path = fsspec.core.url_to_fs(
                url, use_listings_cache=False, **_s3_options(url)
            )
        except (ImportError, ValueError) as error:
            hint = " S3 needs the extra fairclust[s3]." if url.startswith("s3") else ""
            raise InputError(redact(f"{shown}: {error}.{hint}")) from None
        if isinstance(filesystem, LocalFileSystem):
            return cls(filesystem, _local_path(path), shown)
        return cls(filesystem, path.rstrip("/") or path, shown)

    def __str__(self) -> str:
        return self.shown

    def __truediv__(self, name: str) -> "StoragePath":
        path, shown = posixpath.join(self.path, name), posixpath.join(self.shown, name)
        return StoragePath(self.filesystem, path, shown, self.makes_folders)

    @property
    def name(self) -> str:
        return posixpath.basename(self._without_query)

    @property
    def _without_query(self) -> str:
        return self.path.partition("?")[0] if _WEB.match(self.path) else self.path

    @property
    def parent(self) -> "StoragePath":
        """A root, a drive, a network share and a bucket are their own parents."""
        if self.is_local:
            path = os.path.dirname(self.path)
            return StoragePath(self.filesystem, path, path)
        own = self._without_query
        path = posixpath.dirname(own) or own
        shown = self.shown.rstrip("/").removesuffix(own[len(path) :])
        return StoragePath(self.filesystem, path, shown)

    def lineage(self) -> list["StoragePath"]:
        """The place and the folders above it, up to a root, which need not exist."""
        places = [self]
        while len((parent := places[-1].parent).path) < len(places[-1].path):
            places.append(parent)
        return places

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def address(self) -> str:
        """Names the place from any working folder, without credentials."""
        return self.path if self.is_local else self.shown

    def exists(self) -> bool:
        return bool(self._call("exists", self.path))

    def is_folder(self) -> bool:
        return not self.path.startswith("http") and bool(self._call("isdir", self.path))

    def children(self) -> list["StoragePath"]:
        try:
            paths = self._call("ls", self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        names = {posixpath.basename(path.rstrip("/")) for path in paths if path != self.path}
        return [self / name for name in sorted(names)]

    def files(self) -> list["StoragePath"]:
        """All files below a folder."""
        paths = sorted(self._call("find", self.path))
        return [self / posixpath.relpath(path, self.path) for path in paths]

    def open(self) -> IO[bytes]:
        file = self._call("open", self.path, "rb")
        return cast(IO[bytes], file if self.is_local else StoreFile(file, self.shown))

    def size(self) -> int | None:
        """In bytes. A web server may not tell."""
        return cast(int | None, self._call("size", self.path))

    def glob(self) -> list[str]:
        """The paths of the files that this one matches as a pattern."""
        found = self._call("glob", self.path, detail=True)
        return sorted(path for path, about in found.items() if about["type"] != "directory")

    def read_bytes(self) -> bytes:
        return bytes(self._call("cat_file", self.path))

    def read_table(self, coded: Collection[str] = ()) -> pa.Table:
        """Of the columns in `coded`, those of text come as dictionaries."""
        content = pa.BufferReader(self.read_bytes())
        names = [name for name in coded if name in parquet_file(content).schema_arrow.names]
        return parquet_file(content, read_dictionary=names).read(use_threads=False)

    def write_bytes(self, content: bytes | memoryview, is_durable: bool = False) -> None:
        """All or nothing, so that a write can be repeated and a reader never sees a part."""
        if not self.is_local:
            self._call("pipe_file", self.path, bytes(content))
            return
        with self._replacing() as file:
            file.write(content)
            if is_durable:
                file.flush()
                os.fsync(file.fileno())

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """As `write_bytes`, for content that need not fit in memory."""
        if self.is_local:
            with self._replacing() as file:
                yield file
            return
        with tempfile.TemporaryDirectory() as folder:
            with open(path := os.path.join(folder, "content"), "wb") as file:
                yield file
            self._call("put_file", path, self.path)

    def create(self, content: bytes) -> None:
        """On a store: write the file only if it is absent, in one step."""
        self._call("pipe_file", self.path, content, mode="create")

    def write_table(self, table: pa.Table, is_durable: bool = False, **options: Any) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, **options)
        self.write_bytes(memoryview(sink.getvalue()), is_durable)

    def move_to(self, target: "StoragePath") -> None:
        if self.is_local:
            os.makedirs(target.parent.path, exist_ok=True)
            os.replace(self.path, target.path)
            return
        if _COPIES_AT_ONCE.intersection(_protocols(self.filesystem)):
            self._call("cp_file", self.path, target.path)
        else:
            target.write_bytes(self.read_bytes())
        self.remove()

    def remove(self) -> None:
        """Remove a file, if it is there."""
        with suppress(FileNotFoundError):
            self._call("rm_file", self.path)

    def remove_if_empty(self) -> None:
        if self.is_local:
            with suppress(OSError):
                os.rmdir(self.path)

    def digest(self) -> str:
        """The SHA-256 of a file's content, or of a folder's names and contents."""
        state = hashlib.sha256()
        if self.is_folder():
            for file in self.files():
                state.update(f"{posixpath.relpath(file.path, self.path)}:{file.digest()}".encode())
        else:
            with self.open() as stream:
                while chunk := stream.read(1 << 22):
                    state.update(chunk)
        return state.hexdigest()

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        with nullcontext() if self.is_local else store_faults(self.shown):
            return getattr(self.filesystem, method)(*arguments, **options)

    @contextmanager
    def _replacing(self) -> Iterator[IO[bytes]]:
        if self.makes_folders:
            os.makedirs(self.parent.path, exist_ok=True)
        partial = f"{self.path}.{uuid.uuid4().hex}.partial"
        try:
            with open(partial, "wb") as file:
                yield file
            os.replace(partial, self.path)
        except OSError as error:  # a write, as on a full disk, does not name its file
            if error.errno and not error.filename:
                error.filename = self.path
            raise
        finally:
            with suppress(FileNotFoundError):
                os.remove(partial)
