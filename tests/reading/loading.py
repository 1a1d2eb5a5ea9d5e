from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from fairclust import InputError
from fairclust.model.request import FILES, InputSpec
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.storage.places import StoragePath


def load(folder, points, **flags):
    """The problem of some files, each given as a path, text, bytes or an Arrow table."""
    flags = {"points": points, **flags} | ({} if {"k", "add"} & set(flags) else {"k": 1})
    for name in set(FILES) & set(flags):
        content, path = flags[name], folder / f"{name}.file"
        if isinstance(content, pa.Table):
            pq.write_table(content, path)
        elif not isinstance(content, Path):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        flags[name] = str(content if isinstance(content, Path) else path)
    inputs = InputSpec(**flags)
    return read_problem(inputs, content_hashes(inputs), StoragePath.of(folder / "work"))


def doubted(name, read, *arguments, **flags):
    """The problem once the doubt is accepted, which must stop the reading until then."""
    with pytest.raises(InputError, match=f"pass --accept {name}\\.$"):
        read(*arguments, **flags)
    return read(*arguments, accept=name, **flags)


def notes(problem):
    return "\n".join(problem.warnings)


def write_book(path, **sheets):
    """Each sheet is a list of rows, or a function that fills it."""
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if callable(rows):
                rows(sheet)
            else:
                fill(sheet, rows)
    return path


def fill(sheet, rows):
    for i, row in enumerate(rows):
        sheet.write_row(i, 0, row)
