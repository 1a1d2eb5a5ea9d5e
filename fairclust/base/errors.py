"""The error that users can mend, and their text made safe to show."""

from collections.abc import Iterable


class InputError(ValueError):
    """The input or the call is wrong. The message names the cause and the way out."""


def out_of_time(wanted: str) -> InputError:
    return InputError(
        f"--time-limit ran out before a plan was found that {wanted}. There may well be one: "
        "raise the limit, or leave it out."
    )


def listed(values: Iterable[object], limit: int = 5) -> str:
    """The first few values for a message. Text is quoted and cut, with its controls escaped."""
    items = list(values)
    shown = [repr(str(item)[:60]) if isinstance(item, str) else str(item) for item in items[:limit]]
    return ", ".join(shown) + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def plural(count: int, noun: str) -> str:
    """For example "1 center" or "1,200 centers"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """The text on one line, with escapes for whatever a terminal or a page would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
