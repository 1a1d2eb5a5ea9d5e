"""The report's page."""

import matplotlib.style
from jinja2 import Environment, PackageLoader

from fairclust import wording
from fairclust.errors import InputError, printable
from fairclust.report import charts
from fairclust.result import Result
from fairclust.tables.publishing import REPORT, is_own
from fairclust.tables.results import Stored
from fairclust.tables.storage import Place

_MAX_AXES = 8
_MAX_ROWS = 1000


def write_report(folder: Place, stored: list[Stored], is_sweep: bool) -> Place:
    """For a sweep, the page goes on to show the plan of the largest k."""
    file, result = folder / REPORT, stored[-1].result
    if file.exists() and not is_own(file):
        raise InputError(f"{file} was not written by fairclust, and is in the way. Move it.")
    results = [each.result for each in stored]
    template = Environment(
        loader=PackageLoader("fairclust.report", ""), autoescape=True
    ).get_template("page.html")
    with matplotlib.style.context(["default", charts.STYLE]):
        page = template.render(
            stored=stored[-1],
            result=result,
            sentences=wording.sentences(result),
            notes=list(map(printable, result.warnings)),
            max_rows=_MAX_ROWS,
            max_groups=charts.MAX_GROUPS,
            max_points=charts.MAX_POINTS,
            sweep_rows=wording.sweep_rows(results),
            group_rows=wording.group_rows(result),
            center_rows=wording.center_rows(result, _MAX_ROWS + 1, _MAX_AXES),
            guess_rows=_guess_rows(result),
            against_k=is_sweep and charts.against_k(results),
            group_costs=charts.group_costs(result),
            spreads=charts.spreads(result),
            clusters=result.axis_names and charts.clusters(result),
            closing=len(result.steps) > 1 and charts.closing(result),
        )
    file.write_bytes(page.encode())
    return file


def _guess_rows(result: Result) -> list[list[str]]:
    rows = [
        [
            str(each.round),
            *(
                "" if x is None else wording.number(x)
                for x in (each.guess, each.lp_value, each.bound)
            ),
            each.status.replace("_", " "),
        ]
        for each in result.guesses
    ]
    return [["round", "guess", "LP value", "bound", "status"], *rows]
