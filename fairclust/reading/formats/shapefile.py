"""What GDAL gets wrong about a shapefile: parts that disagree, and the encoding of its text."""

import codecs
import re
import struct
from collections.abc import Sequence
from pathlib import Path

from fairclust.base.errors import InputError
from fairclust.reading.formats.encoding import as_western, likely_encoding
from fairclust.storage.places import StoragePath

AS_BYTES = "ISO-8859-1"  # in which GDAL hands every byte on
_CUT_CHARACTER = re.compile(
    rb"(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})(?![\x80-\xbf])"
)
_UNMARKED = (0, 0x57)  # the .dbf names no code page, or only "the system's"


def check_parts(place: StoragePath, main: Path) -> None:
    """GDAL reads the rows that the parts share, and says nothing of the rest."""
    index, table = main.with_suffix(".shx"), main.with_suffix(".dbf")
    if absent := [file.suffix for file in (index, table) if not file.exists()]:
        raise InputError(
            f"{place} is a shapefile without its {' and '.join(absent)}. Keep the files of that "
            "name together, or zip them."
        )
    with table.open("rb") as file:
        num_rows, start, width = struct.unpack("<4xIHH", file.read(12).ljust(12, b"\0"))
    num_shapes = max(0, index.stat().st_size - 100) // 8
    if num_shapes != num_rows or table.stat().st_size < start + num_rows * width:
        raise InputError(
            f"{place} is a damaged shapefile: its .dbf does not hold a row for each of the "
            f"{num_shapes:,} shapes. Save it again from a GIS."
        )


class Text:
    """Decodes a shapefile's text, unless it has a code page that GDAL can be left to follow.

    Many programs write UTF-8 without saying so, and cut a long text off within a character.
    """

    def __init__(self, main: Path, flag: str | None) -> None:
        content, page = main.with_suffix(".dbf").read_bytes(), main.with_suffix(".cpg")
        stated = flag or (page.read_bytes().decode("latin-1") if page.exists() else None)
        self._body = content[int.from_bytes(content[8:10], "little") :]
        if stated is None:
            self._is_utf8 = _is_utf8(self._body)
        else:
            self._is_utf8 = re.search(r"(?i)utf[-_]?8|65001", stated) is not None
        self._is_guessed = stated is None and not self._is_utf8 and content[29] in _UNMARKED
        self._is_own = self._is_utf8 or self._is_guessed
        self.for_gdal = AS_BYTES if self._is_own else flag

    def decoded(self, cells: Sequence[str | None]) -> list[str | None]:
        """No byte is dropped but those of a cut character, so that two labels stay two."""
        if not self._is_own:
            return list(cells)
        decode = _without_cut_end if self._is_utf8 else as_western
        return [c if c is None or c.isascii() else decode(c.encode("latin-1")) for c in cells]

    def notes(self) -> list[str]:
        texts = [each.strip() for each in re.split(rb"  +", self._body) if not each.isascii()]
        if self._is_guessed:
            return [
                f"it names no encoding, and was read as Windows-1252, as in "
                f"{as_western(texts[0][:40])!r}.{likely_encoding(b' '.join(texts[:500]))} If that "
                "is wrong, name its encoding with --encoding."
            ]
        is_belied = self._is_utf8 and any("\\x" in _without_cut_end(each) for each in texts[:500])
        return ["some of its text is not UTF-8. Name its encoding with --encoding."] * is_belied


def _is_utf8(body: bytes) -> bool:
    """Text in a code page is seldom valid as that. Only a whole character is evidence."""
    uncut = _CUT_CHARACTER.sub(b"", body)
    try:
        uncut.decode()
    except UnicodeError:
        return False
    return body.isascii() or not uncut.isascii()


def _without_cut_end(text: bytes) -> str:
    return codecs.getincrementaldecoder("utf-8")("backslashreplace").decode(text)
