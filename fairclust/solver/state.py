"""The one state that all steps report to: the incumbent, the best proofs and the log."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances.trips import coordinates_of
from fairclust.model.executor import (
    Executor,
    Task,
    TasksFailedError,
    Value,
    Work,
    WorkersLostError,
    values_of,
)
from fairclust.model.instance import Instance
from fairclust.model.log import (
    GuessRecord,
    GuessStatus,
    Listener,
    Phase,
    Progress,
    StepRecord,
    TrialRecord,
)
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.plan import Assignment, Plan, group_costs
from fairclust.model.proof import Proof, ProofKind, bound_of
from fairclust.model.result import Fault, relative_gap
from fairclust.model.stage import NOISE
from fairclust.model.strategy import Strategy
from fairclust.proofs.certificate import Certificate, trivial
from fairclust.solver.findings import CutState, FewestCenters, LagrangianState, SolverOutput
from fairclust.solver.recipe import GapTarget, Recipe, Step, Stopping

_logger = logging.getLogger("fairclust.steps")


Preference = Callable[[Plan, Plan], bool]  # whether a plan is better than the incumbent


def ranks_first(plan: Plan, incumbent: Plan) -> bool:
    return plan.rank < incumbent.rank


def is_no_dearer(plan: Plan, incumbent: Plan) -> bool:
    """For a plan that serves the other groups better."""
    return plan.cost <= incumbent.cost * (1 + NOISE)


def has_fewer_centers(plan: Plan, incumbent: Plan) -> bool:
    """For a plan that meets the target, as the incumbent does."""
    return (len(plan.centers), plan.cost) < (len(incumbent.centers), incumbent.cost)


class RunState:
    """`hints` are sets of sites to start from."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        executor: Executor,
        clock: Clock,
        listener: Listener | None = None,
        hints: Sequence[Indices] = (),
    ) -> None:
        self.instance, self.params, self.options = instance, instance.params, options
        self.executor, self.clock, self.hints = executor, clock, list(hints)
        self.route = instance.strategy.route()
        self.time_allowed = clock.remaining  # when it began its recipe
        self.stopping: Stopping = GapTarget(options.target_gap)

        self._plan = Plan.none(*instance.weights.shape)
        self.proofs: dict[ProofKind, Proof] = {"certificate": trivial(*instance.weights.shape)}
        self.fewest: FewestCenters | None = None
        self.plain_centers: Indices | None = None  # under capacities, the finished plan without any

        self.lagrangian, self.cuts = LagrangianState(Openings.whole(instance.fixed)), CutState()

        self.log: list[StepRecord] = []
        self.progress: list[Progress] = []
        self.guesses: list[GuessRecord] = []
        self.trials: list[TrialRecord] = []
        self.warnings: list[str] = []
        self.fault: Fault | None = None

        self._listener, self._step_listener = listener, listener
        self._nested_in, self._steps_under_way = tuple[str, ...](), list[str]()
        self._is_optimal = self._is_halted = self._was_cut_short = False
        self._num_streams = 0

    # Following a recipe

    def follow(self, recipe: Recipe) -> "RunState":
        self.time_allowed = self.clock.remaining
        for step in recipe:
            if self.is_finished:
                break
            with self._going_by(step.deadline(self)) if step.deadline else nullcontext():
                if step.applies(self):
                    self._take(step)
        return self

    def child(
        self,
        instance: Instance,
        recipe: Recipe,
        clock: Clock,
        hints: Sequence[Indices] = (),
        *,
        stopping: Stopping | None = None,
        warm_start: tuple[LagrangianState, CutState] | None = None,
        shows_progress: bool = False,
        executor: Executor | None = None,
        shares_objective: bool = False,
    ) -> "RunState":
        """A nested run, once it has ended. Its plan and proofs are the caller's to take over.

        With a gap of its own it is a plain `best`. Otherwise it has this run's options. One that
        `shares_objective` with this run reports as this run, which takes what it finds.
        """
        options = self.options
        if isinstance(stopping, GapTarget):
            options = Options(seed=options.seed, gap=stopping.gap)
        listener = self._listener if shows_progress or shares_objective else None
        child = RunState(instance, options, executor or self.executor, clock, listener, hints)
        child.stopping, child._step_listener = stopping or child.stopping, self._step_listener
        child._nested_in = (
            *self._nested_in,
            *(self._steps_under_way[-1:] or ["before the main run"]),
        )
        if shares_objective:
            child._nested_in, child.progress = self._nested_in, self.progress
            child.guesses, child.trials = self.guesses, self.trials
        if warm_start is not None:
            child.lagrangian, child.cuts = warm_start
        child.follow(recipe)
        if shares_objective:
            self.offer(child.plan.assignment)
            for proof in child.proofs.values():
                self.prove(proof)
        self.warnings += child.warnings
        self.fault = child.fault if child._is_halted else self.fault or child.fault
        self._was_cut_short |= child._was_cut_short or clock.is_out
        if child._is_halted:
            self._halt()
        return child

    @property
    def is_finished(self) -> bool:
        """Whether nothing is left to gain."""
        return self._is_optimal or self.cost == 0 or (self.stopping.ends_the_run and self._is_met)

    @property
    def is_over(self) -> bool:
        """Whether the work on the gap is."""
        return self.clock.is_out or self._is_met

    @property
    def strategy(self) -> Strategy:
        return self.instance.strategy

    @property
    def is_nested(self) -> bool:
        return bool(self._nested_in)

    def finish(self) -> None:
        """For a plan that is plainly optimal."""
        self._is_optimal = True

    # The incumbent and the bound

    @property
    def plan(self) -> Plan:
        return self._plan

    @property
    def cost(self) -> float:
        return self.plan.cost

    @property
    def bound(self) -> float:
        return min(max(proof.bound for proof in self.proofs.values()), self.cost)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    @property
    def has_wide_gap(self) -> bool:
        return self.gap > self.params.wide_gap

    @property
    def closing_bound(self) -> float:
        """The guess whose refutation would end the work on the gap."""
        return self.stopping.closing_bound(self.cost)

    @property
    def certificate(self) -> Certificate:
        return Certificate.among(self.proofs.values())

    @property
    def cut_bound(self) -> float:
        return bound_of(self.proofs.values(), "cuts") or 0.0

    def offer(
        self, found: Indices | Assignment | Plan, is_better: Preference = ranks_first
    ) -> bool:
        """The one way to change the incumbent. Returns whether the plan is allowed, and better."""
        if (
            isinstance(found, np.ndarray)
            and len(found)
            and np.array_equal(found, self.plan.centers)
        ):
            return False
        plan = found if isinstance(found, Plan) else self.instance.plan(found)
        is_first = not len(self.plan.centers)
        if is_taken := self.instance.admits(plan) and (is_first or is_better(plan, self.plan)):
            self._plan = plan
        return is_taken

    def prove(self, proof: Proof) -> None:
        """Keep the proof if it is the best of its kind."""
        if proof.bound > (bound_of(self.proofs.values(), proof.kind) or 0.0):
            self.proofs[proof.kind] = proof

    @contextmanager
    def proving(self, proof: Callable[[], Proof | None]) -> Iterator[None]:
        """For a proof that grows, and is laid out once: even if the workers are lost meanwhile."""
        try:
            yield
        finally:
            if (found := proof()) is not None and found.bound > max(
                self.bound, self.instance.least_cost
            ):
                self.prove(found)

    # What steps share

    @cached_property
    def closest(self) -> tuple[Indices, Indices]:
        """Each point's nearest site, and each site's nearest point."""
        instance = self.instance
        if instance.strategy.has_cells and (site_at := instance.site_of_point) is not None:
            return site_at, coordinates_of(instance.distances).homes(site_at)
        return instance.distances.closest()

    @cached_property
    def least_costs(self) -> Floats:
        """(groups,) with everyone at the nearest site that may be open."""
        instance, distances = self.instance, self.instance.distances
        lengths = distances.paired(self.closest[0]) if instance.num_free else instance.fallback
        return group_costs(lengths.clip(max=distances.ceiling), instance.weights, instance.p)

    @property
    def next_round(self) -> int:
        """The number of the next round of guesses."""
        return 1 + max((record.round for record in self.guesses), default=0)

    def map(
        self, function: Work[Task, Value], tasks: Sequence[Task], clock: Clock, is_long: bool
    ) -> list[Value]:
        """Long tasks are a round, which is shown and kept to resume from."""
        if is_long:
            return values_of(self.executor.map_round(function, self.instance, tasks, clock))
        return self.executor.map_blocks(function, self.instance, tasks, clock)

    def until_stalled(self, max_rounds: int, idle_rounds: int, least_gain: float) -> Iterator[int]:
        """Yields for each round of a search, until so many in a row gain too small a share."""
        num_idle = 0
        for number in range(max_rounds):
            if self.is_over or num_idle >= idle_rounds:
                return
            before = self.cost
            yield number
            num_idle = num_idle + 1 if self.cost > before * (1 - least_gain) else 0

    def stream(self) -> tuple[int, ...]:
        """Names a new random stream. Streams are handed out in an order that no worker affects."""
        self._num_streams += 1
        return self.options.seed, self._num_streams

    @contextmanager
    def sharing(self, fraction: float) -> Iterator[Clock]:
        """A clock for work that may take a fraction of the time that is left."""
        clock = self.clock.share(fraction)
        yield clock
        self._was_cut_short |= clock.is_out

    def with_grace(self, seconds: float) -> AbstractContextManager[None]:
        """Gives the run at least so much time, even past its limit, unless it was halted."""
        return self._going_by(self.clock.at_least(seconds))

    def cut_short(self) -> None:
        self._was_cut_short = True

    def note(self, phase: Phase, growing_bound: float = 0.0) -> None:
        bound = max(self.bound, min(growing_bound, self.cost))
        self.progress.append(Progress(phase, self.clock.elapsed, self.cost, bound))
        if self._listener:
            self._listener(self.progress[-1])

    def note_guess(
        self, guess: float, is_refuted: bool, began: float, is_stopped: bool = False
    ) -> None:
        """For one that this process has worked on since `began`, as a round of its own."""
        status: GuessStatus = "refuted" if is_refuted else "stopped" if is_stopped else "unrefuted"
        bound, seconds = guess if is_refuted else None, time.perf_counter() - began
        self.guesses.append(
            GuessRecord(guess, status, None, bound, None, seconds, "local", self.next_round)
        )
        self.note("guesses")

    def task_failed(self, warning: str) -> None:
        self.warnings.append(warning)
        self.fault = self.fault or "tasks_failed"

    def output(self) -> SolverOutput:
        best, has_capacities = self.lagrangian.best, not self.instance.goes_to_nearest
        return SolverOutput(
            self.plan.centers,
            self.bound,
            tuple(self.proofs.values()),
            None if best is None else best.certificate,
            tuple(self.guesses),
            tuple(self.trials),
            tuple(self.progress),
            tuple(self.warnings),
            self._was_cut_short or self.clock.is_out,
            self.fault,
            self.fewest,
            self.plan.assignment.sites if has_capacities else None,
        )

    @property
    def _is_met(self) -> bool:
        has_plan = math.isfinite(self.cost)
        return has_plan and self.stopping.is_met(self.cost, self.bound)

    @contextmanager
    def _going_by(self, clock: Clock) -> Iterator[None]:
        own = self.clock
        self.clock = own if self._is_halted else clock
        try:
            yield
        finally:
            self._was_cut_short |= self.clock.is_out and not self._is_halted
            self.clock = self.clock if self._is_halted else own

    def _take(self, step: Step) -> None:
        began, plan, bound = time.perf_counter(), self.plan, self.bound
        self._steps_under_way.append(step.name)
        try:
            step.improve(self)
        except (WorkersLostError, MemoryError) as error:
            if math.isinf(self.cost):
                raise
            self.fault, warning = _described(error)
            self.warnings.append(warning)
            self._halt()
        self._steps_under_way.pop()
        seconds, costs = time.perf_counter() - began, (plan.cost, self.cost)
        has_new_plan = self.cost != plan.cost or not np.array_equal(self.plan.centers, plan.centers)
        record = StepRecord(
            step.name, self._nested_in, self.clock.elapsed, seconds,
            costs, (bound, self.bound), has_new_plan,
        )  # fmt: skip
        self.log.append(record)
        _logger.info("%s", record)
        if self._step_listener:
            self._step_listener(record)

    def _halt(self) -> None:
        """The run then winds down as it does at a time limit, with the plan that it has."""
        self._is_halted, self.clock = True, Clock(self.clock.started, limit=0)


def _described(error: WorkersLostError | MemoryError) -> tuple[Fault, str]:
    kept = "This is the plan and the bound that the run had by then."
    if isinstance(error, WorkersLostError):
        fault: Fault = "tasks_failed" if isinstance(error, TasksFailedError) else "workers_lost"
        return fault, f"{error} {kept}"
    cause = f" ({error})" * bool(str(error))
    way_out = "Fewer centers, points or --workers need less."
    return "out_of_memory", f"The run could not get the memory it needs{cause}. {kept} {way_out}"
