"""The encoding of text, among those that the manual names."""

import re
from collections.abc import Iterable
from itertools import islice

from charset_normalizer import from_bytes

from fairclust.base.errors import InputError

WESTERN_NOTE = "it is not UTF-8, and was read as Windows-1252. --encoding names another."
_MOST_CHAOS = 0.6  # Nordic names score up to 0.4 as Windows-1252, other scripts mostly above 0.8
_LIKE_UTF_8 = rb"[a-z]\xdf|[A-Z]\xc9[\x92\xa0]"  # by chance, as in Groß“ and CAFÉ’S


def find_encoding(name: str, head: bytes, lines: Iterable[bytes]) -> str:
    """Only the lines beyond ASCII are judged: among many plain ones, any script passes."""
    sample, known = head, ["utf_32", "utf_16", "utf_16_le", "utf_16_be"]
    if b"\0" not in head:
        sample = b"".join(islice((x.ljust(30, b"0") for x in lines if not x.isascii()), 500))
        # Any whole UTF-8 character rules out Windows-1252, which a lone € would otherwise pass for.
        whole = re.sub(_LIKE_UTF_8, b"", sample).decode(errors="ignore")
        known = ["cp1252" if sample and whole.isascii() else "utf_8"]
    limit = 99 if known == ["utf_8"] else _MOST_CHAOS
    if found := from_bytes(sample, cp_isolation=known, threshold=limit, enable_fallback=False):
        return found[0].encoding
    raise InputError(
        f"{name} is not text that is all in UTF-8, UTF-16 or Windows-1252. Name its encoding with "
        "--encoding, or save a table as Parquet, CSV or xlsx and a raster as a GeoTIFF."
    )
