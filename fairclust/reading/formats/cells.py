"""What a single cell of text looks like."""

import re

NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "?", ".", "-"])
# As programs write a Boolean, and as spreadsheets do in other languages.
TRUE_CELLS = ("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
FALSE_CELLS = ("false", "falsch", "faux", "falso", "onwaar")
# Excel's errors in any language, a column too narrow to show its number, and LibreOffice's codes.
ERROR_CELL = r"^(#[A-Z¡¿][A-Z0-9/_ ]+[!?]|###+|Err:\d{3})$"
_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'’ \u00a0\u202f\u2009]*([eE][+-]?\d+)?")


def is_number(cell: str) -> bool:
    """Under some decimal mark and some thousands separator."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_absent(cell: str) -> bool:
    return cell.strip().lower() in NO_VALUE


def is_word(cell: str) -> bool:
    """Whether the cell is no attempt at a number, as `5 km`, `<10`, `$3` and `#REF!` are."""
    cell = cell.strip()
    if is_absent(cell) or re.match(ERROR_CELL, cell):
        return False
    return not re.fullmatch(r"(?is)\W*\d.*|[+-]?inf(inity)?|true|false", cell)
