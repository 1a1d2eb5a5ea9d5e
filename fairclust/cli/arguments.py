"""The flags, made from the request's declaration."""

import argparse
import typing
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from fairclust.base.errors import InputError
from fairclust.base.version import __version__
from fairclust.model.options import CheckedModel, Options
from fairclust.model.request import (
    BUDGET_HELP,
    CONFIG_HELP,
    FAIRNESS_HELP,
    FILES,
    QUOTA_FIELDS,
    ROAD_FIELDS,
    SIZE_HELP,
    FormatOptions,
    InputSpec,
    ProblemSpec,
    Request,
    RunSettings,
    split_names,
)

_SECTIONS: dict[str, type[CheckedModel]] = {
    "files": InputSpec,
    "problem": ProblemSpec,
    "method": Options,
    "running": RunSettings,
    "ambiguous files": FormatOptions,
}

# The flags of a request that say where points and sites are, or how one travels between them.
_OF_DISTANCES = {
    *("points", "sites", "existing", "roads", "speeds", "id", "site_id", "features", "lat", "lon"),
    *("crs", "weight", "site_spacing", "drop_missing", "accept", *ROAD_FIELDS),
    *(FormatOptions.model_fields.keys() - {"distance_sheet", "area_sheet"}),
}
_NOT_OF_EVALUATE = {"k", "add", "start_from", "scheduler", "workers", *Options.model_fields}
# What a command passes over in a file of settings that also serves others.
_UNUSED_SETTINGS = {
    "sweep": {"start_from"},
    "evaluate": {*_NOT_OF_EVALUATE, "close", "out"},
    "distances": Request.model_fields.keys()
    - {*_OF_DISTANCES, "cutoff", "scheduler", "workers", "work_dir"},
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments") and " -" not in message:
            message += ". To read several files, name their folder, or quote the glob"
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Once(argparse.Action):
    """For a file: argparse would keep the last, and drop the others without a word."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: Any, value: Any, flag: str | None = None
    ) -> None:
        if getattr(given, self.dest, value) != value:
            way_out = "Put files with the same columns into one folder, and name that"
            way_out += "; open sites go in --existing" * (self.dest == "sites")
            parser.error(f"{flag} is given twice{f'. {way_out}' * (self.dest in FILES)}")
        setattr(given, self.dest, value)


def parse(words: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the values of the flags that were given."""
    parser = _Parser(
        prog="fairclust", description="Choose k centers that minimise the worst group's cost."
    )
    parser.add_argument("--version", action="version", version=f"fairclust {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, has_json: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        if has_json:
            added.add_argument("--json", action="store_true", help="Print one JSON object.")
        return added

    for name, summary in (
        ("run", "Solve as a Prefect flow, with its tasks on Dask."),
        ("solve", "Solve in this process."),
    ):
        solving = command(name, summary)
        solving.add_argument("--verbose", action="store_true", help="Log each step of the solver.")
        _add_request(solving, [])
    check = command("check", "Say what the files hold, as `solve` would read them.")
    _add_request(check, [])
    sweep = command("sweep", "Solve for several values of k, the budget or the fairness, on Dask.")
    for name, text in SIZE_HELP.items():
        sweep.add_argument(f"--{name}", help=text)
    sweep.add_argument("--fairness", help=FAIRNESS_HELP)
    sweep.add_argument("--budget", help=BUDGET_HELP)
    _add_request(sweep, [*SIZE_HELP, "fairness", "budget", "start_from"])
    evaluate = command("evaluate", "Score a plan that you have, or the open sites.")
    plan = evaluate.add_mutually_exclusive_group()
    plan.add_argument(
        "--centers", type=split_names, action="extend", metavar="ID,ID", help="Site ids."
    )
    plan.add_argument(
        "--centers-file", metavar="FILE", action=_Once, help="A table with a column center_id."
    )
    _add_request(evaluate, _NOT_OF_EVALUATE)
    distances = command("distances", "Write the times on roads as a long table.", False)
    distances.add_argument("--out", required=True, metavar="FILE", help="Ends in .parquet or .csv.")
    distances.add_argument("--overwrite", action="store_true", help="Replace the file.")
    distances.add_argument("--cutoff", metavar="D", help="Leave out the longer trips.")
    _add_request(distances, Request.model_fields.keys() - _OF_DISTANCES)
    _add_cluster(distances)
    verify = command("verify", "Recompute a result's costs and lower bound from its inputs.")
    verify.add_argument("folder", metavar="DIR")
    for name in FILES:
        verify.add_argument(
            f"--{name}", metavar="FILE", action=_Once, help="Where that input is now."
        )
    _add_cluster(verify)
    report = command("report", "Write DIR/report.html, with a map.", False)
    report.add_argument("folder", metavar="DIR")
    report.add_argument(
        "--beside", metavar="DIR", action=_Once, help="A result to compare with, as today's plan."
    )
    report.add_argument(
        "--show-rows",
        action="store_true",
        help="Keep each row's id, name, place and groups in the page, even if rows are people.",
    )
    assign = command("assign", "Give new rows their nearest centers in a result.", False)
    assign.add_argument("folder", metavar="DIR")
    assign.add_argument("points", metavar="POINTS", help="With the columns that the result's had.")
    assign.add_argument("--out", required=True, metavar="FILE", help="Ends in .parquet or .csv.")
    assign.add_argument("--overwrite", action="store_true", help="Replace the file.")
    assign.add_argument(
        "--accept", type=split_names, action="extend", metavar="A,B", help="Doubts, by name."
    )
    export = command("export", "Write a result for a GIS program or a spreadsheet.", False)
    export.add_argument("folder", metavar="DIR")
    export.add_argument("file", metavar="FILE", help="Ends in .gpkg, .geojson, .xlsx or .csv.")
    export.add_argument(
        "--layer",
        metavar="NAME",
        action=_Once,
        help="Write just one of centers, points, closed_centers, trips, areas, groups and phases.",
    )
    export.add_argument("--overwrite", action="store_true", help="Replace the file.")
    up = command(
        "up", "Run Prefect and Dask on loopback, with the deployments, until Ctrl-C.", False
    )
    up.add_argument("--prefect-file", default="deploy/prefect.yaml", help="Default: %(default)s.")
    up.add_argument("--state-dir", default=".fairclust-stack", help="Prefect's database, and logs.")
    up.add_argument("--port", type=int, default=4200, help="Prefect's port; 0 takes a free one.")
    up.add_argument("--scheduler-port", type=int, default=8786, help="Dask's port, likewise.")
    up.add_argument("--workers", type=int, default=None, help="Dask workers (default: one a core).")

    values = vars(parser.parse_args(_with_codes_joined(words)))
    name = values.pop("command")
    if "config" in values:
        from fairclust.jobs.settings_file import with_settings  # `--help` does without storage

        values = with_settings(values, Request.model_fields.keys() - _UNUSED_SETTINGS.get(name, ()))
    return name, values


def _add_cluster(parser: argparse.ArgumentParser) -> None:
    """For a command that is no flow."""
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="Work on a running Dask cluster.")
    cluster.add_argument(
        "--workers", metavar="N", help="Work on N local Dask workers (default: on threads)."
    )
    parser.add_argument(
        "--work-dir",
        metavar="DIR",
        help="A folder that the workers share (with --scheduler, by default beside the result).",
    )


def _with_codes_joined(words: Sequence[str]) -> list[str]:
    """argparse would take the `-1,9999` of `--missing -1,9999` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--missing"] and not word.startswith("--"):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _add_request(parser: argparse.ArgumentParser, without: Iterable[str]) -> None:
    parser.add_argument("--config", metavar="FILE", action=_Once, help=CONFIG_HELP)
    sections = {title: parser.add_argument_group(title) for title in _SECTIONS}
    for name, field in Request.model_fields.items():
        if name in without:
            continue
        title = [title for title, model in _SECTIONS.items() if name in model.model_fields][-1]
        settings: dict[str, Any] = {"help": field.description}
        if name == "points":
            parser.add_argument(name, metavar="POINTS", nargs="?", **settings)
            continue
        if name in FILES:
            settings |= {"action": _Once, "metavar": "FILE"}
        elif name in QUOTA_FIELDS:
            settings |= {"action": "append", "metavar": "COL=VALUE:N"}
        elif field.annotation is bool:
            settings["action"] = argparse.BooleanOptionalAction  # to override a file of settings
        elif typing.get_origin(field.annotation) is list:
            settings |= {"type": split_names, "action": "extend", "metavar": "A,B"}
        elif typing.get_origin(field.annotation) is typing.Literal:
            settings["metavar"] = "|".join(typing.get_args(field.annotation))
        if (
            not field.is_required()
            and field.default not in (None, [])
            and field.annotation is not bool
        ):
            settings["help"] += f" Default: {field.default}."
        flag = f"--{name.replace('_', '-')}"
        sections[title].add_argument(flag, **settings)
