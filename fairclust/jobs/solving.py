"""The one way from a request's files to its results, on any backend.

All that can be refused is refused before the backend is asked for workers.
"""

from collections.abc import Callable
from dataclasses import replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.jobs.backend import Backend, Session
from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.solve import solve_presolved
from fairclust.solver.sweep import sweep_budget, sweep_fairness, sweep_k
from fairclust.storage.places import StoragePath
from fairclust.storage.road_tables import TablePlan, with_table
from fairclust.storage.tables import StoredResult

_Finish = Callable[[Session, Presolved, Indices | None], list[StoredResult]]


def solve_job(
    job: Job, backend: Backend, started: float, latest: StoragePath | None = None
) -> StoredResult:
    """`latest` is a result to start from, unless the request names one."""

    def finish(session: Session, presolved: Presolved, hint: Indices | None) -> list[StoredResult]:
        result = solve_presolved(
            presolved, job.request, session.executor, session.clock, session.listener, hint
        )
        return [session.backend.step("publish", lambda: job.publish(result))]

    return _run(job, backend, Clock(started, job.request.time_limit), latest, finish)[0]


def sweep_job(target: SweepFolder, backend: Backend) -> list[StoredResult]:
    """The time limit counts for each result by itself."""

    def finish(session: Session, presolved: Presolved, _: Indices | None) -> list[StoredResult]:
        means = target.job.request, session.executor
        if target.varied == "fairness":
            results = sweep_fairness(presolved, target.values, *means)
        elif target.varied == "budget":
            results = sweep_budget(presolved, target.values, *means)
        else:
            ks = target.ks(presolved.problem)
            by_k = dict(zip(sorted(ks), sweep_k(presolved, sorted(ks), *means), strict=True))
            results = [by_k[k] for k in ks]
        return session.backend.step("publish", lambda: target.publish(results))

    return _run(target.job, backend, Clock(), None, finish)


def _run(
    job: Job, backend: Backend, clock: Clock, latest: StoragePath | None, finish: _Finish
) -> list[StoredResult]:
    is_shared = backend.shares_folder
    with job.workspace(is_shared) as folder, job.distance_folder(folder, is_shared) as store:

        def read() -> tuple[Presolved, Indices | None, TablePlan | None]:
            backend.announce(problem := job.read(store))
            presolved = presolve(problem, job.request, clock)
            plan = TablePlan.of(presolved.instance.distances, store)
            return presolved, job.hint(problem, latest), plan

        presolved, hint, plan = backend.step("read-inputs", read)

        def solve(session: Session) -> list[StoredResult]:
            """No plan can be made from a part of the times, so the limit does not count them."""
            if plan is None:
                return finish(session, presolved, hint)
            own = Clock()
            instance = with_table(presolved.instance, plan, session.executor_until(own))
            session = replace(session, clock=session.clock.extended(own.elapsed))
            return finish(session, replace(presolved, instance=instance), hint)

        return backend.execute(job, folder, clock, solve)
