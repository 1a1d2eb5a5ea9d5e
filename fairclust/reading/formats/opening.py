"""From a file to its source, by what its content says the format is."""

from collections.abc import Sequence

from fairclust.model.request import FormatOptions
from fairclust.reading.formats import parquet, text, workbook
from fairclust.reading.formats.source import Source, file_faults
from fairclust.storage.places import Place


def open_source(place: Place, wanted: Sequence[str], reading: FormatOptions) -> Source:
    """Tell the format by the content. `wanted` names columns, which helps to find the header."""
    with file_faults(place.shown):
        if place.is_folder():
            return parquet.open_folder(place)
        with place.open() as file:
            magic = file.read(8)
        if magic.startswith(b"PAR1"):
            return parquet.open_files(place, [place])
        if magic.startswith(b"\xd0\xcf\x11\xe0") or (
            magic.startswith(b"PK") and workbook.is_workbook(place)
        ):
            return workbook.open_workbook(place, wanted, reading)
        return text.open_text(place, wanted, reading)


def hash_file(place: Place) -> str:
    with file_faults(place.shown):
        return place.digest()
