"""The sites' costs and kinds, and the budget and the quotas that go by them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Flags, Floats, Ids, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.model.quota_text import split_quota
from fairclust.model.request import ProblemSpec
from fairclust.model.rules import Quotas, Rules
from fairclust.reading import sentinels
from fairclust.reading.formats.source import Source, plain_name
from fairclust.reading.ids import plain_id
from fairclust.reading.numbers import numbers, require

_CURRENCY = r"[A-Z]{0,3}\p{Sc}|\b(?:USD|EUR|GBP|CHF|CAD|AUD|INR|KES|NGN|ZAR|BRL|[SDN][EKO]K|kr|zł)"
_MOST_COST = 1e150  # which leaves float64 room for the sums


def quota_names(spec: ProblemSpec) -> list[str]:
    """The names that the quotas' column may have, the longest first: it may hold an equals sign."""
    kinds = [split_quota(text)[0] for text in (*spec.at_least, *spec.at_most)]
    if not kinds:
        return []
    ends = [len(kinds[0]), *(i for i, letter in enumerate(kinds[0]) if letter == "=")][::-1]
    return sorted((kinds[0][:end].strip() for end in ends), key=len, reverse=True)


def quota_column(source: Source, spec: ProblemSpec) -> str | None:
    """The name that the table has, or else the one for a message."""
    names = quota_names(spec)
    return next((name for name in names if source.matches(name)), names[-1] if names else None)


def read_costs(source: Source, column: int, cells: pa.Array, num_rows: int) -> Floats:
    """NaN where a cell is empty, which only an open site's may be."""
    name, signs, is_grouped = source.names[column], [], np.False_
    if cells.type == pa.string():
        found = pc.extract_regex(cells, f"(?P<sign>{_CURRENCY})").drop_null().field("sign").unique()
        if len(signs := sorted(found.to_pylist())) > 1:
            raise InputError(f"{source.name}: the column {name!r} mixes {listed(signs)}. Use one.")
        cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, _CURRENCY, ""))
        is_grouped = pc.match_substring_regex(cells, r"^[1-9]\d*[.,]\d{3}$").fill_null(False)
    values = numbers(source, column, cells)[:num_rows]
    if signs and not source.decimal and (np.asarray(is_grouped)[:num_rows] & (values < 1000)).any():
        fault = f"prices in the column {name!r} would have three decimals."
        source.note(f"{fault} If those are thousands, write them without a separator.", "decimals")
    sentinels.check_columns(source, {name: values})
    require(source, name, ~(values < 0), "a negative cost", "Costs are zero or more.")
    require(source, name, ~(values >= _MOST_COST), "too large a cost", "Use a larger unit.")
    return values


def build_rules(
    spec: ProblemSpec,
    ids: Ids,
    costs: Floats | None,
    kinds: tuple[str, Objects] | None,
    fixed: Indices,
    notes: list[str],
) -> Rules:
    """`kinds` has the name of the quotas' column, and each site's text there."""
    if (spec.site_cost and costs is None) or (quota_names(spec) and kinds is None):
        raise InputError(
            f"{'--site-cost' if spec.site_cost and costs is None else 'A quota'} names a column of "
            "the sites, which the points do not have for the sites of --distances. Give those a "
            "table of their own, with --sites."
        )
    if costs is not None and len(empty := np.setdiff1d(np.flatnonzero(np.isnan(costs)), fixed)):
        raise InputError(
            f"The sites {listed(ids[empty])} have no cost in the column {spec.site_cost!r}. Fill "
            "it in; a site that is free has the cost 0."
        )
    quotas = None if kinds is None else _quotas(spec, ids, *kinds, notes)
    return Rules(costs, spec.budget, quotas, (spec.k, spec.add, spec.close) == (None,) * 3)


def _quotas(spec: ProblemSpec, ids: Ids, column: str, cells: Objects, notes: list[str]) -> Quotas:
    """Values that differ only in case or in spaces are one kind."""
    encoded = pa.array(cells, pa.string()).fill_null("").dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    words, spellings = [_word(text) for text in texts], dict[str, str]()
    for word, text in sorted(zip(words, texts, strict=True)):
        spellings.setdefault(word, text.strip())
    spellings.pop("", None)
    numbers = {word: number for number, word in enumerate(spellings)}
    kinds = np.array([numbers.get(word, len(numbers)) for word in words], np.intp)
    kinds = kinds[np.asarray(encoded.indices)]
    if not spellings:
        raise InputError(f"No site has a value in the column {column!r}, which a quota names.")
    if len(blank := np.flatnonzero(kinds == len(numbers))):
        notes.append(
            f"The sites {listed(ids[blank])} have no value in the column {column!r}, so they count "
            "toward no quota."
        )
    least, most = np.zeros(len(numbers), np.intp), np.full(len(numbers), np.inf)
    for is_named, count in _named(spec.at_least, "--at-least", column, spellings):
        least[is_named] = least[is_named].clip(count)
    for is_named, count in _named(spec.at_most, "--at-most", column, spellings):
        most[is_named] = most[is_named].clip(max=count)
    return Quotas(column, tuple(spellings.values()), kinds, least, most)


def _named(
    quotas: list[str], flag: str, column: str, spellings: dict[str, str]
) -> Iterator[tuple[Flags, int]]:
    """The values that each quota is about, and its count."""
    words = np.array(list(spellings), object)
    for kind, count in map(split_quota, quotas):
        parts = kind.split("=")
        size = column.count("=") + 1
        if plain_name("=".join(parts[:size])) != plain_name(column):
            raise InputError(
                f"{flag} {kind}:{count} does not name the column {column!r}. All quotas name the "
                "same column of the sites."
            )
        value = "=".join(parts[size:])
        if not (is_named := (words == _word(value)) | (len(parts) == size)).any():
            raise InputError(
                f"No site has {value.strip()!r} in the column {column!r}, which {flag} names. Its "
                f"values are {listed(spellings.values(), 12)}."
            )
        yield is_named, count


def _word(text: str) -> str:
    return plain_id(plain_name(text))
