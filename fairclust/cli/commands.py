"""What each command does. It imports for itself what the others do not need."""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from fairclust.base.errors import plural, printable
from fairclust.cli.output import progress, show_intake, show_result, show_sweep, tell
from fairclust.jobs.backend import Backend
from fairclust.jobs.job import Job
from fairclust.model.log import Listener
from fairclust.model.request import Request, RunSettings
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import StoredResult

if TYPE_CHECKING:
    from fairclust.verify.workplace import Workplace

Values = dict[str, Any]


def _solve(backend: Callable[[Listener], Backend], values: Values, started: float) -> int:
    from fairclust.jobs.solving import solve_job

    as_json, told = values.pop("json", False), set[str]()
    is_verbose = values.pop("verbose", False)
    job = Job.of(Request.checked(**values))
    if not (stored := _existing(job)):
        with progress(told, is_verbose) as listener:
            stored = solve_job(job, backend(listener), started)
    show_result(stored, job.out, as_json, told)
    return 0


def _launcher(listener: Listener) -> Backend:
    from fairclust.workflow.services.launching import Launcher

    return Launcher(listener, tell)


def _sweep(values: Values, started: float) -> int:
    from fairclust.jobs.solving import sweep_job
    from fairclust.jobs.sweeping import SweepFolder, parse_sweep

    as_json, told = values.pop("json", False), set[str]()
    folder = SweepFolder.of(*parse_sweep(values))
    if not (stored := folder.existing()):
        with progress(told) as listener:
            stored = sweep_job(folder, _launcher(listener))
    show_sweep(stored, folder.job.out, as_json, told)
    return 0


def _evaluate(values: Values, started: float) -> int:
    from fairclust.jobs.evaluating import evaluate_files, evaluation

    as_json, told = values.pop("json", False), set[str]()
    if not (stored := _existing(job := evaluation(values))):
        with progress(told) as listener:
            stored = evaluate_files(job, Backend(listener), started)
    show_result(stored, job.out, as_json, told)
    return 0


def _check(values: Values, started: float) -> int:
    from fairclust.jobs.checking import check_files

    as_json = values.pop("json", False)
    show_intake(*check_files(values), as_json)
    return 0


def _distances(values: Values, started: float) -> int:
    from fairclust.jobs.routing import routing_request, write_times

    request = routing_request(values)
    with progress(set()) as listener:
        count = write_times(request, Backend(listener), _workplace(request, listener).opened())
    print(f"{count:,} pairs are in {printable(StoragePath.of(request.out).shown)}")
    return 0


def _workplace(running: RunSettings, listener: Listener) -> "Workplace":
    if running.scheduler or running.workers:
        from fairclust.workflow.verifying import DaskWorkplace

        return DaskWorkplace(running, listener, tell)
    from fairclust.verify.workplace import Workplace

    return Workplace(running.work_dir, listener)


def _verify(values: Values, started: float) -> int:
    from fairclust.verify.verdict import verify

    as_json, folder = values.pop("json", False), values.pop("folder")
    where = {name: values.pop(name) for name in RunSettings.model_fields if name in values}
    running = RunSettings.checked(out=folder, **where)
    with progress(set()) as listener:
        verdict = verify(StoragePath.of(folder), values, _workplace(running, listener))
    for fault in verdict.faults:
        tell(fault)
    if as_json:
        print(json.dumps({"is_valid": verdict.is_valid, **dataclasses.asdict(verdict)}))
    else:
        print(*verdict.sentences(), sep="\n")
    return 1 if verdict.faults else 0


def _report(values: Values, started: float) -> int:
    from fairclust.jobs.reporting import write_report

    other = StoragePath.of(values["beside"]) if "beside" in values else None
    file = write_report(StoragePath.of(values["folder"]), other, values.get("show_rows", False))
    print(printable(file.shown))
    return 0


def _export(values: Values, started: float) -> int:
    from fairclust.jobs.exporting import export

    folder, file = map(StoragePath.of, (values["folder"], values["file"]))
    for note in export(folder, file, values.get("overwrite", False), values.get("layer")):
        tell(f"note: {note}")
    print(printable(file.shown))
    return 0


def _assign(values: Values, started: float) -> int:
    from fairclust.jobs.assigning import assign_file

    folder, points, out = values["folder"], *map(StoragePath.of, (values["points"], values["out"]))
    count, notes = assign_file(folder, points, out, "overwrite" in values, values.get("accept", []))
    for note in notes:
        tell(f"note: {note}")
    print(f"{plural(count, 'row')} with their centers: {printable(out.shown)}")
    return 0


def _up(values: Values, started: float) -> int:
    from fairclust.workflow.services.stack import serve_stack

    serve_stack(**values)
    return 0


def _existing(job: Job) -> StoredResult | None:
    if stored := job.existing():
        tell(f"{job.out} holds the result of this request already; --overwrite solves it again")
    return stored


COMMANDS: dict[str, Callable[[Values, float], int]] = {
    "run": partial(_solve, _launcher),
    "solve": partial(_solve, Backend),
    "check": _check,
    "sweep": _sweep,
    "evaluate": _evaluate,
    "distances": _distances,
    "verify": _verify,
    "report": _report,
    "export": _export,
    "assign": _assign,
    "up": _up,
}
