"""The tables of a problem, from files or from Python, read as points and sites."""

from dataclasses import dataclass, replace

import numpy as np

from fairclust.model.request import ProblemSpec
from fairclust.reading.candidates import spaced, with_open_sites
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import as_text, has_id, id_column
from fairclust.reading.points import Points, read_points
from fairclust.reading.site_columns import SiteColumns
from fairclust.reading.sites import Sites, read_sites


@dataclass(frozen=True)
class Tables:
    points: Source
    sites: Source | None = None
    existing: Source | None = None
    areas: Source | None = None

    @property
    def notes(self) -> list[str]:
        return [note for source in filter(None, vars(self).values()) for note in source.warnings]

    def read(
        self, spec: ProblemSpec, needs_coordinates: bool
    ) -> tuple[Points, Sites | None, Sites | None]:
        """The points, the candidates and the open sites, the last two if they have a table."""
        self._check_names(spec)
        are_sites = self.sites is None
        as_sites = SiteColumns.of(
            self.points, spec, are_sites and needs_coordinates, are_sites, self.existing
        )
        if not are_sites:
            as_sites = replace(as_sites, costs=[], kinds=[])
        has_sites = not are_sites or self.existing is not None
        points = read_points(self.points, spec, needs_coordinates, as_sites, has_sites, self.areas)
        sites = existing = None
        if self.sites is not None:
            columns = SiteColumns.of(self.sites, spec, existing=self.existing)
            sites = read_sites(self.sites, spec, points, needs_coordinates, columns)
        if self.existing is not None:
            _keep_open(self.existing, spec)
            columns = SiteColumns.of(self.existing, spec, needs_coordinates, False)
            existing = read_sites(self.existing, spec, points, needs_coordinates, columns)
        return points, sites, existing

    def read_with_places(self, spec: ProblemSpec) -> tuple[Points, Sites | None]:
        """For distances that are computed. No sites, if they are just the points."""
        points, sites, existing = self.read(spec, True)
        if spec.site_spacing is not None:
            sites = spaced(points, spec)
        if existing is not None:
            assert self.existing is not None
            candidates = sites or Sites.at(points)
            sites = with_open_sites(candidates, existing, points, False, self.existing.warnings)
        return points, sites

    def _check_names(self, spec: ProblemSpec) -> None:
        """Some of the tables may lack these columns, but a name that none has is mistyped."""
        tables = list(filter(None, (self.sites, self.existing)))
        if spec.site_id and tables and not any(has_id(each, spec.site_id) for each in tables):
            id_column(tables[0], spec.site_id, "--site-id")
        for name, flag in (spec.lat, "--lat"), (spec.lon, "--lon"):
            if name and not any(each.matches(name) for each in (self.points, *tables)):
                self.points.find(name, flag)


def _keep_open(source: Source, spec: ProblemSpec) -> None:
    """A register also lists the sites that have closed, which --fixed-column tells apart."""
    name = spec.fixed_column or ""
    if name and (source.matches(name) or source.matches(name.partition("=")[0])):
        columns = SiteColumns.of(source, ProblemSpec(k=1, fixed_column=name))
        (cells,) = source.read(columns.openness).values()
        source.keep_rows(np.flatnonzero(columns.is_open(source, as_text(cells))))
        source.name += f" (its rows with {name})"
