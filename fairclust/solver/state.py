"""Where a run stands: the reducer that keeps the cheapest plan and the highest bound."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fairclust.base.arrays import Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.estimates import Pricing
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.iterated_search import SearchTask, search
from fairclust.model.executor import Executor, TasksFailedError, WorkersLostError
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.plan import Plan
from fairclust.model.proof import Proof, ProofKind, bound_of
from fairclust.model.result import Fault, GuessRecord, Phase, Step, TrialRecord, relative_gap
from fairclust.proofs.certificate import Certificate, SiteGains, forced_bounds, trivial
from fairclust.solver.postsolve import SolverOutput

Listener = Callable[[Step], None]
Optimise = Callable[["RunState", Sequence[Indices]], object]  # improves a run, from some hints


def described(error: WorkersLostError | MemoryError) -> tuple[Fault, str]:
    """The status and the note of a run that the error has ended."""
    kept = "This is the plan and the bound that the run had by then."
    if isinstance(error, WorkersLostError):
        fault: Fault = "tasks_failed" if isinstance(error, TasksFailedError) else "workers_lost"
        return fault, f"{error} {kept}"
    cause = f" ({error})" * bool(str(error))
    way_out = "Fewer centers, points or --workers need less."
    return "out_of_memory", f"The run could not get the memory it needs{cause}. {kept} {way_out}"


class RunState:
    """The state that the phases of a run share."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        executor: Executor,
        clock: Clock,
        listener: Listener | None,
        goal: float | None = None,
    ) -> None:
        """With a `goal`, the run only asks whether some plan costs no more."""
        self.goal, self.params = goal, instance.params
        self.instance, self.options, self.executor, self.clock = instance, options, executor, clock
        self.closest_site, self.home = instance.distances.closest()
        self.plan: Plan = instance.plan(instance.fixed)
        self.proofs: dict[ProofKind, Proof] = {"certificate": trivial(*instance.weights.shape)}
        self.cut_start: CutStart | None = None  # where the guesses by cuts left off
        self.priced: SiteGains | None = None  # the best certificate without radii, with its gains
        self.warm: Certificate | None = None  # prices from coarser cells, which go with `openings`
        self.favoured: Indices | None = None  # the sites that gained most in the last estimate
        self.likely_bound = 0.0  # the guess that cuts refuted on coarser cells
        self.is_coarse = False  # the points are cells of a larger problem
        self.openings = Openings.of(instance.fixed, np.ones(len(instance.fixed)))
        self.guesses: list[GuessRecord] = []
        self.trials: list[TrialRecord] = []
        self.steps: list[Step] = []
        self.warnings: list[str] = []
        self.fault: Fault | None = None
        self.trial_plans: list[Plan] = []  # the best trials of the guesses by cuts
        self.lp_openings: list[Openings] = []  # of the feasible guesses
        self.working_size = instance.working_size(
            self.params.run.base_sites + self.params.run.sites_per_center * instance.k
        )
        self._was_cut_short = False
        self._listener, self._num_streams = listener, 0

    @property
    def cost(self) -> float:
        return self.plan.cost

    @property
    def bound(self) -> float:
        return min(max(proof.bound for proof in self.proofs.values()), self.cost)

    @property
    def cut_bound(self) -> float:
        return bound_of(self.proofs.values(), "cuts") or 0.0

    @property
    def closing_bound(self) -> float:
        """The guess whose refutation reaches the target."""
        if self.goal is not None:
            return min(self.goal * (1 + self.params.run.goal_margin), self.cost)
        return self.cost / (
            1
            + max(
                self.params.run.closing_share * self.options.target_gap, self.params.run.least_gap
            )
        )

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    @property
    def has_wide_gap(self) -> bool:
        return self.gap > self.params.run.wide_gap

    @property
    def is_over(self) -> bool:
        if self.goal is not None:
            return self.cost <= self.goal or self.bound >= self.closing_bound or self.clock.is_out
        return self.gap <= self.options.target_gap or self.clock.is_out

    def offer(self, centers: Indices) -> None:
        """Keep the plan if it is the best so far. Its cost is worked out here, from its centers."""
        if not np.array_equal(centers, self.plan.centers):
            self.plan = min(self.plan, self.instance.plan(centers), key=lambda plan: plan.rank)

    @property
    def certificate(self) -> Certificate:
        return Certificate.among(self.proofs.values())

    def prove(self, proof: Proof) -> None:
        if proof.bound > (bound_of(self.proofs.values(), proof.kind) or 0.0):
            self.proofs[proof.kind] = proof

    def note(self, phase: Phase) -> None:
        self.steps.append(Step(phase, self.clock.elapsed, self.cost, self.bound))
        if self._listener:
            self._listener(self.steps[-1])

    @contextmanager
    def sharing(self, fraction: float) -> Iterator[Clock]:
        """A clock for a step that may take a fraction of the time that is left."""
        clock = self.clock.share(fraction)
        yield clock
        self._was_cut_short |= clock.is_out

    def task_failed(self, warning: str) -> None:
        self.warnings.append(warning)
        self.fault = self.fault or "tasks_failed"

    def stop_for(self, error: WorkersLostError | MemoryError) -> None:
        self.fault, warning = described(error)
        self.warnings.append(warning)

    def absorb(self, nested: "RunState") -> None:
        self.warnings += nested.warnings
        self.fault = self.fault or nested.fault

    def cut_short(self) -> None:
        self._was_cut_short = True

    def has_time_for(self, seconds: float) -> bool:
        self._was_cut_short |= self.clock.remaining < seconds
        return self.clock.remaining >= seconds

    def stream(self) -> tuple[int, ...]:
        """Names a new random stream. Streams are handed out in an order that no worker affects."""
        self._num_streams += 1
        return self.options.seed, self._num_streams

    def spread(self, ranked: Indices) -> Indices:
        """Ranked sites with each cluster taking turns, since neighbours rank alike."""
        return ranked[round_robin(self.plan.labels[self.home[ranked]])]

    def favour(self, pricing: Pricing) -> None:
        self.favoured = pricing.best(len(pricing.sites))

    def promising(self, count: int) -> Indices:
        """Up to `count` sites that the prices do not rule out, the likeliest first."""
        if self.favoured is not None:
            return self.spread(self.favoured)[:count]
        if self.priced is None:
            return np.empty(0, np.intp)
        bounds = forced_bounds(self.instance, self.priced)
        ranked = np.argsort(-self.priced.gains, kind="stable")
        return self.spread(ranked[bounds[ranked] <= self.cost])[:count]

    def neighbours(self, openings: Openings, count: int | None = None) -> Indices:
        """The sites nearest to the open ones: `count` for each, or more for the more open."""
        counts = np.ceil(self.params.run.neighbours * np.sqrt(openings.values)).astype(np.intp)
        found = [openings.sites]
        for place, block in lengths_of(self.instance.distances).blocks(openings.sites):
            for row, own in zip(block, counts[place], strict=True):
                size = min(count or own, len(self.home))
                found.append(np.argpartition(row[self.home], size - 1)[:size])
        return np.unique(np.concatenate(found))

    def search_task(
        self, sites: Indices, openings: Openings, num_draws: int, num_perturbations: int
    ) -> SearchTask:
        sites = np.unique(np.concatenate([sites, self.plan.centers, openings.sites]))
        return SearchTask(
            self.stream(),
            sites,
            self.plan.centers,
            self.cost,
            openings,
            num_draws,
            num_perturbations,
        )

    def search(self, tasks: Sequence[SearchTask], share: float) -> list[Indices]:
        with self.sharing(share) as clock:
            plans = self.executor.map_blocks(search, self.instance, tasks, clock)
        for centers in plans:
            self.offer(centers)
        return plans

    def output(self, plan: Plan) -> SolverOutput:
        return SolverOutput(
            plan.centers,
            self.bound,
            tuple(self.proofs.values()),
            None if self.priced is None else self.priced.certificate,
            tuple(self.guesses),
            tuple(self.trials),
            tuple(self.steps),
            tuple(self.warnings),
            self._was_cut_short or self.clock.is_out,
            self.fault,
        )
