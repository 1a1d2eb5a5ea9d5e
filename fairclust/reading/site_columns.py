"""What a table of sites says besides their places: names, capacities, costs, kinds, openness."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Flags, Floats, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.model.request import ProblemSpec
from fairclust.reading.capacity_columns import read_capacities
from fairclust.reading.formats.cells import is_absent
from fairclust.reading.formats.source import Source, plain_name
from fairclust.reading.ids import as_text, plain_id
from fairclust.reading.numbers import in_rows, refuse_error_cells, without_declared
from fairclust.reading.rows import refuse_merged
from fairclust.reading.rule_columns import quota_column, read_costs

_TRUE = {"1", "true", "t", "yes", "y", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sim"}
_OF_EITHER = "--name", "--capacity", "--fixed-column"
_FALSE = {"0", "false", "f", "no", "n", "nein", "falsch", "non", "faux", "não", "nee"}


@dataclass(frozen=True, eq=False)
class SiteTraits:
    """Each is (sites,), or None where no column gives it."""

    names: Objects | None = None  # text or None; they may repeat
    capacities: Floats | None = None
    is_open: Flags | None = None
    costs: Floats | None = None
    kinds: Objects | None = None  # text or None, in the column that the quotas name
    kind_column: str = ""
    areas: Objects | None = None  # text or None, in the column of --stay-in

    def of(self, rows: Indices) -> Self:
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        own: dict[str, Any] = {name: values[rows] for name, values in arrays.items()}
        return replace(self, **own)


@dataclass(frozen=True)
class SiteColumns:
    """Each list has one column, or none."""

    names: list[int]
    capacities: list[int]
    openness: list[int]
    open_value: str | None = None
    costs: list[int] = field(default_factory=list)
    kinds: list[int] = field(default_factory=list)
    kind_column: str = ""  # as the quotas spell it
    areas: list[int] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        source: Source,
        spec: ProblemSpec,
        needs_capacities: bool = True,
        are_candidates: bool = True,
        existing: Source | None = None,
    ) -> Self:
        """A column that is not needed is taken if it is there. None is, if `existing` has it."""

        def found(name: Any, flag: str, is_needed: bool) -> list[int]:
            if not isinstance(name, str):
                return []
            is_needed &= not (existing and existing.matches(name) and flag in _OF_EITHER)
            return [source.find(name, flag)] if is_needed else source.matches(name)[:1]

        name, value = spec.fixed_column if are_candidates else None, None
        if name is not None and "=" in name and not source.matches(name):
            name, value = name.split("=", 1)
        kind, needs_rules = quota_column(source, spec), are_candidates and needs_capacities
        return cls(
            found(spec.name, "--name", are_candidates),
            found(spec.capacity, "--capacity", needs_capacities),
            found(name, "--fixed-column", are_candidates),
            value,
            found(spec.site_cost, "--site-cost", needs_rules),
            found(kind, "--at-least" if spec.at_least else "--at-most", needs_rules),
            kind or "",
            found(spec.stay_in, "--stay-in", False),
        )

    @property
    def all(self) -> list[int]:
        return [
            *self.names,
            *self.capacities,
            *self.openness,
            *self.costs,
            *self.kinds,
            *self.areas,
        ]

    def read(self, source: Source, arrays: dict[int, pa.Array], num_rows: int) -> SiteTraits:
        """Of the first rows, where the last is a total."""
        refuse_merged(source, [*self.capacities, *self.costs])
        texts = {
            column: without_declared(source, as_text(arrays[column][:num_rows]))
            for column in (*self.names, *self.openness, *self.kinds, *self.areas)
        }
        for column in (*self.kinds, *self.areas):
            refuse_error_cells(source, source.names[column], texts[column])
        costs = [read_costs(source, column, arrays[column], num_rows) for column in self.costs]
        names, kinds, areas = (
            np.array(texts[own[0]].to_pylist(), object) if own else None
            for own in (self.names, self.kinds, self.areas)
        )
        capacities = read_capacities(source, self.capacities, arrays, num_rows)
        is_open = self.is_open(source, texts[self.openness[0]]) if self.openness else None
        cost = costs[0] if costs else None
        return SiteTraits(names, capacities, is_open, cost, kinds, self.kind_column, areas)

    def is_open(self, source: Source, cells: pa.Array) -> Flags:
        name = source.names[self.openness[0]]
        refuse_error_cells(source, name, cells)
        encoded = cells.fill_null("").dictionary_encode()
        texts, codes = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
        words = [plain_id(plain_name(text)) for text in texts]
        meant = _TRUE if self.open_value is None else {plain_id(plain_name(self.open_value))}
        if self.open_value is None and any(word == "0" or is_absent(word) for word in words):
            meant = meant | set(filter(str.isdecimal, words)) - {"0"}  # a count of open sites
        is_open = np.array([word in meant for word in words])
        if self.open_value is not None and not is_open.any():
            raise InputError(
                f"{source.name}: no cell of the column {name!r} is {self.open_value!r}, which "
                f"--fixed-column names. Its values are {listed(texts, 12)}."
            )
        odd = [i for i, word in enumerate(words) if not (word in meant | _FALSE or is_absent(word))]
        if self.open_value is None and odd:
            raise InputError(
                f"{source.name}: the column {name!r} holds {listed(texts[i] for i in odd)} "
                f"{in_rows(np.flatnonzero(np.isin(codes, odd)))}, which is neither yes nor no. "
                "Name the value of the open sites, with --fixed-column COLUMN=VALUE."
            )
        if not is_open.any():
            source.note(f"no cell of the column {name!r} is true, so it opens no site.")
        return np.asarray(is_open[codes])


NO_COLUMNS = SiteColumns([], [], [])
