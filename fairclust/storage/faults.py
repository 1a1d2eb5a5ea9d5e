"""The errors of a store's client as the two kinds that fairclust handles.

botocore and aiohttp have error types of their own, which would end a command in a traceback.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from fairclust.base.errors import InputError

_WITHOUT_KEYS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")


class StoreError(OSError):
    """The store failed or did not answer, which may pass."""


@contextmanager
def store_faults(name: str) -> Iterator[None]:
    """Around a call of a store's client. `name` is the place, without credentials."""
    try:
        yield
    except (OSError, InputError, MemoryError):
        raise
    except Exception as error:
        if type(error).__name__ in _WITHOUT_KEYS:
            raise InputError(
                f"There are no keys for {name} ({error}). Set AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, or AWS_EC2_METADATA_DISABLED=false for an instance's role."
            ) from error
        raise StoreError(
            f"The store of {name} failed, or does not answer ({type(error).__name__}: {error})."
        ) from error


class StoreFile(io.BufferedIOBase):
    """An open file of a store, which fetches as it is read."""

    mode = "rb"

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._file.seekable()

    def read(self, size: int | None = -1) -> bytes:
        with store_faults(self._name):
            return self._file.read(-1 if size is None else size)

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> Any:
        with store_faults(self._name):
            return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def close(self) -> None:
        self._file.close()
        super().close()
