"""A run's notes for a planner. As stored, they speak to whoever ran it, of flags and ids."""

import re

from fairclust.base.errors import plural, printable
from fairclust.report.wording import so_many

_ITEM = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|-?\d[\w.]*(?<!\.)|…)"""
_LIST = rf"(?P<items>{_ITEM}(?:, {_ITEM})*)(?: and (?P<more>[\d,]+) more)?"
_EXAMPLES = re.compile(rf"(?:(?<=points)|(?<=sites)) \({_LIST}\)")
_NAMED = re.compile(rf"\b[Tt]he (?P<noun>point|site|open site)s {_LIST}")
_LEFT_OUT = re.compile(rf"(?P<said>(?:Points|sites) with[^:]* were left out): {_LIST}")
_DEMAND = re.compile(r"a demand of (\d+(?:,\d{3})*(?:\.\d+)?)(?![\de]|[,.]\d)")
_FLAG = re.compile(r"(?<![\w'\"-])--([a-z][a-z-]*)")


def for_planners(note: str, people: str) -> str:
    """Ids become their number, and advice on flags goes. `people` is what the demand is called."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z-])", printable(note))
    kept = (each for each in map(_without_advice, others) if each)
    said = " ".join([_FLAG.sub(r"the setting “\1”", first), *kept])
    said = _EXAMPLES.sub("", said)
    said = _NAMED.sub(lambda found: _counted(found, found["noun"]), said)
    said = _LEFT_OUT.sub(lambda found: f"{found['said']}: {_counted(found, 'row')}", said)
    said = _DEMAND.sub(lambda found: so_many(float(found[1].replace(",", "")), people), said)
    return said.replace(" of all demand", " of all")


def _without_advice(sentence: str) -> str:
    """A fact may stand before a colon and its advice."""
    if not _FLAG.search(sentence):
        return sentence
    fact = sentence.partition(": ")[0]
    return "" if _FLAG.search(fact) else f"{fact}."


def _counted(found: re.Match[str], noun: str) -> str:
    if found["items"] == "…" and not found["more"]:  # it hides any number of people
        return f"some {noun}s"
    more = int((found["more"] or "0").replace(",", ""))
    count = len(re.findall(_ITEM, found["items"])) + more
    return plural(count, noun) if count > 1 else f"the {noun} {found['items']}"
