"""The encoding of a text file."""

import codecs
import re

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.decompression import unpacked
from fairclust.storage.places import StoragePath

_BLOCK_BYTES = 1 << 23
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def find_encoding(place: StoragePath) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a note where it is a guess."""
    with unpacked(place) as stream:
        chunk = stream.read(_BLOCK_BYTES)
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding, ()
        for encoding, high_bytes in (("utf-16-le", chunk[1:200:2]), ("utf-16-be", chunk[:200:2])):
            if high_bytes.count(0) > 0.6 * len(high_bytes):
                return encoding, ()
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = stream.read(_BLOCK_BYTES)
            return "utf-8", ()
        except UnicodeDecodeError:
            pass
    if b"\0" in chunk:
        raise InputError(f"{place} is not a table in Parquet, CSV, TSV or xlsx.")
    sample = b"\n".join([line for line in chunk.splitlines() if not line.isascii()][:500])
    is_western = _looks_western(sample)
    if is_western and not sample.decode("utf-8", "ignore").isascii():
        raise InputError(
            f"{place} mixes UTF-8 with other bytes. Save it again, or pass --encoding."
        )
    if is_western:
        word = re.findall(r"[\w ]{0,30}[^\x00-\x7f][\w ]*", sample[:100_000].decode("cp1252"))[:1]
        return "cp1252", (
            f"it is not UTF-8, and was read as Windows-1252, as in {listed(word)}. "
            "If that is wrong, name its encoding with --encoding.",
        )
    raise InputError(
        f"{place} is neither UTF-8 nor Windows-1252.{likely_encoding(sample)} Name it with "
        "--encoding."
    )


def likely_encoding(sample: bytes) -> str:
    """A sentence with a guess, for text that is not Western."""
    if _looks_western(sample):
        return ""
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    guess = from_bytes(sample).best()
    return f" It looks like {guess.encoding}." if guess else ""


def as_western(text: bytes) -> str:
    return text.decode("cp1252", "backslashreplace")


def _looks_western(sample: bytes) -> bool:
    """Western text has single accented letters; other scripts show as long runs of high bytes."""
    return not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
