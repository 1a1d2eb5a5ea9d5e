"""The one way from a request's files to its results, on any backend.

All that can be refused is refused before the backend is asked for workers.
"""

from collections.abc import Callable

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.jobs.backend import Backend, Session
from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.solver.presolve import Presolved, presolve
from fairclust.solver.solve import solve_presolved
from fairclust.solver.sweep import sweep_fairness, sweep_k
from fairclust.storage.places import Place
from fairclust.storage.tables import StoredResult

_Finish = Callable[[Session, Presolved, Indices | None], list[StoredResult]]


def solve_job(
    job: Job, backend: Backend, started: float, latest: Place | None = None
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
        if target.shares:
            results = sweep_fairness(presolved, target.shares, target.job.request, session.executor)
        else:
            ks = target.ks(len(presolved.problem.fixed))
            results = sweep_k(presolved, ks, target.job.request, session.executor)
        return session.backend.step("publish", lambda: target.publish(results))

    return _run(target.job, backend, Clock(), None, finish)


def _run(
    job: Job, backend: Backend, clock: Clock, latest: Place | None, finish: _Finish
) -> list[StoredResult]:
    with job.workspace(backend.shares_folder) as folder:

        def read() -> tuple[Presolved, Indices | None]:
            backend.announce(problem := job.read(folder))
            return presolve(problem, job.request, clock), job.hint(problem, latest)

        presolved, hint = backend.step("read-inputs", read)
        return backend.execute(job, folder, clock, lambda on: finish(on, presolved, hint))
