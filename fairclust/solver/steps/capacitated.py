"""The run under capacities: the plain problem first, then prices, then rounds of annealing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.capacitated import PricingTask, raise_prices
from fairclust.heuristics.capacitated.bin_packing import is_feasible, scale_of, working_sites
from fairclust.heuristics.capacitated.search import AnnealingTask, anneal_plan
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.plan import Assignment, group_costs
from fairclust.model.proof import Proof
from fairclust.model.result import (
    Fault,
    GuessRecord,
    GuessStatus,
    Phase,
    Step,
    TrialRecord,
    relative_gap,
)
from fairclust.proofs.certificate import Certificate, SiteGains, certify, trivial, unproved
from fairclust.solver.postsolve import SolverOutput
from fairclust.solver.state import Listener

SolvePlain = Callable[[Instance, Options, Executor, Clock], SolverOutput]


class CapacitatedRun:
    """Keeps the cheapest feasible plan and the highest bound."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        executor: Executor,
        clock: Clock,
        listener: Listener | None,
    ) -> None:
        self._instance, self._options, self._executor = instance, options, executor
        self._clock, self._listener, self._num_streams = clock, listener, 0
        assert instance.packing is not None
        self._plan, self._cost = instance.packing, self._cost_of(instance.packing)
        self._dual = trivial(instance.num_points, instance.num_groups)
        self._priced: SiteGains | None = None
        self._cuts: list[Proof] = []
        self._openings = Openings.whole(instance.fixed[:0])
        self._ranked = np.random.default_rng(self._stream()).permutation(instance.num_sites)
        self._guesses, self._trials = list[GuessRecord](), list[TrialRecord]()
        self._steps, self._was_cut_short = list[Step](), False
        self.warnings: list[str] = []
        self._fault: Fault | None = None

    def solve(self, solve_plain: SolvePlain, hints: Sequence[Indices]) -> None:
        self._note("start")
        if self._is_over:
            return
        starts = (*hints, self._relax(solve_plain))
        self._anneal([self._task(None, starts, self._instance.params.capacitated.first_effort)])
        for width in self._instance.params.smoothing.widths:
            if not self._is_over:
                self._raise_bound(width)
        # One task goes on with the best plan, and one with a rival, which is new when it stalls.
        rival, rival_cost, idle = None, math.inf, 0
        for _ in range(self._instance.params.capacitated.max_rounds):
            if self._is_over or idle >= self._instance.params.capacitated.patience:
                break
            before, starts = self._cost, () if len(self._openings.sites) else starts
            _, (rival, cost) = self._anneal(
                [self._task(self._plan), self._task(rival, () if rival else starts)]
            )
            if (
                not self._cost
                < cost
                < rival_cost * (1 - self._instance.params.capacitated.rival_progress)
            ):
                rival, cost = None, math.inf
            rival_cost, idle = (
                cost,
                0
                if self._cost < before * (1 - self._instance.params.capacitated.progress)
                else idle + 1,
            )

    def output(self) -> SolverOutput:
        certificate = trivial(self._instance.num_points, self._instance.num_groups)
        return SolverOutput(
            self._plan.centers,
            self._bound,
            (self._priced.certificate if self._priced else certificate, *self._cuts),
            None,
            tuple(self._guesses),
            tuple(self._trials),
            tuple(self._steps),
            tuple(self.warnings),
            self._was_cut_short or self._clock.is_out,
            self._fault,
            assigned=self._plan.sites,
        )

    @property
    def _bound(self) -> float:
        """What rules out a cost without capacities does so with them."""
        proofs = self._cuts
        priced = self._priced.certificate.bound if self._priced else 0.0
        return min(max([priced, *(proof.bound for proof in proofs if proof)]), self._cost)

    @property
    def _is_over(self) -> bool:
        return (
            relative_gap(self._cost, self._bound) <= self._options.target_gap or self._clock.is_out
        )

    def _relax(self, solve_plain: SolvePlain) -> Indices:
        """Without capacities. Where they are tight, that is only a start."""
        whole, capacities = self._instance, self._instance.require_capacities()
        points = np.flatnonzero(np.diff(whole.weights.indptr))  # they come first
        distances, weights = whole.distances.of_points(points), csr_array(whole.weights[points])
        instance = replace(
            whole,
            distances=distances,
            weights=weights,
            capacities=None,
            packing=None,
            cover=self._plan.centers,
        )
        is_tight = (
            np.sort(capacities.values)[-whole.k :].sum()
            < self._instance.params.capacitated.loose * capacities.loads.sum()
        )
        gap = max(self._options.target_gap, self._instance.params.capacitated.tight_gap * is_tight)
        options, clock = (
            Options(seed=self._options.seed, gap=gap),
            self._clock.share(self._instance.params.capacitated.plain_share),
        )
        plain = solve_plain(instance, options, self._executor, clock)
        merging = Merging(whole.weights, points, points, np.arange(whole.num_sites))
        self._cuts = [each.restored(merging) for each in plain.proofs if each.kind != "certificate"]
        self._was_cut_short |= plain.was_cut_short
        self.warnings += plain.warnings
        self._fault = plain.fault
        dual = plain.plain_certificate or Certificate.among(plain.proofs)
        prices = np.pad(dual.prices, (0, whole.num_points - len(points)))
        self._prove(unproved(dual.multipliers, prices))
        self._note("ascent")
        return plain.centers

    def _raise_bound(self, width: float) -> None:
        instance, clock = (
            self._instance,
            self._clock.share(self._instance.params.capacitated.pricing_share),
        )
        sites = working_sites(
            instance, np.append(self._plan.centers, self._openings.sites), self._ranked
        )
        task = PricingTask(sites, self._dual, self._cost, width)
        (report,) = self._executor.map_tasks(raise_prices, instance, [task], clock)
        self._was_cut_short |= clock.is_out
        bound = None
        status: GuessStatus = "stopped" if clock.is_out else "optimal"
        if report.value is None:
            status, self._fault = "failed", "tasks_failed"
            self.warnings.append(f"A step of the bound failed and is left out: {report.error}")
        else:
            self._openings, bound = report.value.openings, self._prove(report.value.dual)
        number = len(self._guesses) + 1
        record = GuessRecord(
            self._cost, status, None, bound, None, report.seconds, report.worker, number
        )
        self._guesses.append(record)
        self._note("guesses")

    def _prove(self, dual: Certificate) -> float | None:
        self._dual = dual
        if (priced := certify(self._instance, dual, self._executor, self._clock)) is None:
            return None
        self._ranked = np.argsort(-priced.gains, kind="stable")
        if self._priced is None or priced.value > self._priced.value:
            self._priced = priced
        return priced.certificate.bound

    def _task(
        self, plan: Assignment | None, starts: Sequence[Indices] = (), effort: float = 1
    ) -> AnnealingTask:
        instance, own = self._instance, plan.centers if plan else self._plan.centers
        sites = working_sites(
            instance, np.concatenate([own, self._openings.sites, *starts]), self._ranked
        )
        moves = max(
            self._instance.params.capacitated.least_moves,
            self._instance.params.capacitated.moves_per_point * instance.num_points,
        )
        moves = int(
            effort
            * min(
                moves,
                self._instance.params.capacitated.moves_per_pair * instance.num_points * len(sites),
            )
        )
        scale = scale_of(instance, self._plan)
        return AnnealingTask(
            self._stream(),
            sites,
            plan,
            tuple(starts),
            self._openings,
            self._dual.multipliers,
            scale,
            moves,
        )

    def _anneal(self, tasks: list[AnnealingTask]) -> list[tuple[Assignment | None, float]]:
        """Each task's plan and its cost, which is worked out here, in float64."""
        clock, found = (
            self._clock.share(self._instance.params.capacitated.search_share),
            list[tuple[Assignment | None, float]](),
        )
        for report in self._executor.map_tasks(anneal_plan, self._instance, tasks, clock):
            if (plan := report.value) is None:
                self.warnings.append(f"A search failed and is left out: {report.error}")
                self._fault = "tasks_failed"
                found.append((None, math.inf))
                continue
            fits = is_feasible(self._instance, plan)
            found.append((plan, cost := self._cost_of(plan)) if fits else (None, math.inf))
            record = TrialRecord(
                self._cost,
                len(self._trials),
                len(plan.centers),
                fits,
                None,
                cost if fits else None,
                report.worker,
            )
            self._trials.append(record)
            if fits and cost < self._cost:
                self._plan, self._cost = plan, cost
        self._was_cut_short |= clock.is_out
        self._note("trials")
        return found

    def _cost_of(self, plan: Assignment) -> float:
        instance = self._instance
        return float(
            group_costs(plan.lengths(instance.distances), instance.weights, instance.p).max()
        )

    def _stream(self) -> tuple[int, ...]:
        self._num_streams += 1
        return self._options.seed, self._num_streams

    def _note(self, phase: Phase) -> None:
        self._steps.append(Step(phase, self._clock.elapsed, self._cost, self._bound))
        if self._listener:
            self._listener(self._steps[-1])
