"""The one way from a request's files to its results, on any backend.

All that can be refused is refused before the backend is asked for workers.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.clock import Clock
from fairclust.jobs.backend import Backend, Session
from fairclust.jobs.job import Job
from fairclust.jobs.starting import earlier_plan
from fairclust.jobs.sweeping import SweepFolder
from fairclust.model.decisions import Earlier, Moves
from fairclust.model.problem import ProblemData
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.solve import solve_presolved
from fairclust.solver.sweep import sweep_over
from fairclust.storage.history import is_about_start
from fairclust.storage.road_tables import TablePlan, with_table
from fairclust.storage.tables import StoredResult

_Finish = Callable[[Session, Presolved, Earlier | None], list[StoredResult]]


def solve_job(job: Job, backend: Backend, started: float) -> StoredResult:
    """Of a folder of results to start from, the last is written again if nothing has changed."""
    notes = list[str]()
    last = (
        backend.step("find-last-result", lambda: job.last(notes))
        if job.request.start_from
        else None
    )
    if last is not None and job.is_answered_by(last):
        result = replace(last.result, seconds=0.0, guesses=(), trials=(), progress=())
        kept = [note for note in result.warnings if not is_about_start(note)]
        result = replace(result, moves=Moves(last.run_id, (), ()), warnings=(*kept, *notes))
        return backend.step(
            "publish",
            partial(job.publish, result, backend.flow_run_id, last.reused_from or last.run_id),
        )
    # Of a large result, only the centers are kept while the run lasts.
    start = None
    if last is not None:
        plan = replace(last.result.of_points(np.arange(0)), proofs=())
        start = partial(earlier_plan, plan, last.run_id)
    del last

    def finish(
        session: Session, presolved: Presolved, earlier: Earlier | None
    ) -> list[StoredResult]:
        result = solve_presolved(
            presolved, job.request, session.executor, session.clock, session.listener, earlier
        )
        flow_run_id = session.backend.flow_run_id
        result = replace(result, warnings=(*result.warnings, *dict.fromkeys(notes)))
        return [session.backend.step("publish", lambda: job.publish(result, flow_run_id))]

    return _run(job, backend, Clock(started, job.request.time_limit), start, finish)[0]


def sweep_job(target: SweepFolder, backend: Backend) -> list[StoredResult]:
    """The time limit counts for each result by itself."""

    def finish(session: Session, presolved: Presolved, _: Earlier | None) -> list[StoredResult]:
        values = (
            target.values
            if target.varied in ("fairness", "budget")
            else target.ks(presolved.problem)
        )
        flow_run_id = session.backend.flow_run_id
        results = sweep_over(presolved, target.varied, values, target.job.request, session.executor)
        return session.backend.step("publish", lambda: target.publish(results, flow_run_id))

    return _run(target.job, backend, Clock(), None, finish)


def _run(
    job: Job,
    backend: Backend,
    clock: Clock,
    start: Callable[[ProblemData], Earlier] | None,
    finish: _Finish,
) -> list[StoredResult]:
    is_shared = backend.shares_folder
    with job.workspace(is_shared) as folder, job.distance_folder(folder, is_shared) as store:

        def read() -> tuple[Presolved, Earlier | None, TablePlan | None]:
            backend.announce(problem := job.read(store))
            presolved = presolve(problem, job.request, clock)
            plan = TablePlan.of(presolved.instance.distances, store)
            return presolved, start(problem) if start else None, plan

        presolved, earlier, plan = backend.step("read-inputs", read)

        def solve(session: Session) -> list[StoredResult]:
            """No plan can be made from a part of the times, so the limit does not count them."""
            if plan is None:
                return finish(session, presolved, earlier)
            own = Clock()
            instance = with_table(presolved.instance, plan, session.executor_until(own))
            session = replace(session, clock=session.clock.extended(own.elapsed))
            return finish(session, replace(presolved, instance=instance), earlier)

        return backend.execute(job, folder, clock, solve)
