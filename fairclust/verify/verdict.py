"""Check a stored result against its inputs and its request, without solving."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fairclust.base.errors import InputError, plural, printable
from fairclust.jobs.job import request_key, split_record
from fairclust.model.doubts import DOUBTS
from fairclust.model.executor import Executor
from fairclust.model.options import Options
from fairclust.model.problem import ProblemData
from fairclust.model.request import Request
from fairclust.params import DEFAULT_PARAMS
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.tree import TreeProof
from fairclust.reading.formats.raster import sidecars
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.solver.presolve import check_method
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import read_stored
from fairclust.storage.road_tables import TablePlan
from fairclust.storage.tables import DAMAGE, StoredResult, damaged, to_tables
from fairclust.verify import earlier, table_check
from fairclust.verify.bound_check import check_bounds
from fairclust.verify.plan_check import positions_among, rebuild
from fairclust.verify.workplace import Workplace


@dataclass(frozen=True)
class Verdict:
    """Columns are named as in `summary.seconds`."""

    faults: tuple[str, ...]
    fair_cost: float | None = None  # None if there is no plan to score
    proved_bound: float = 0.0
    unproved_bound: float | None = None  # a stated bound above the proved one
    notes: tuple[str, ...] = ()
    unchecked: dict[str, str] = field(default_factory=dict)  # each column, with the reason
    checked_as_proof: tuple[str, ...] = ()  # any values that prove the bound would pass

    @property
    def is_valid(self) -> bool:
        return not self.faults

    def sentences(self) -> list[str]:
        if self.faults:
            lines = ["The result does not hold."]
        elif self.unproved_bound is not None:
            lines = [f"The plan costs {self.fair_cost:.10g}, as stated."]
        else:
            lines = [
                f"The result holds: the plan costs {self.fair_cost:.10g}, and the bound "
                f"{self.proved_bound:.10g} is proved."
            ]
        lines += self.notes
        if self.checked_as_proof:
            lines.append(f"Checked as a proof, not one by one: {_by_table(self.checked_as_proof)}")
        by_reason = defaultdict(list)
        for column, reason in self.unchecked.items():
            by_reason[reason].append(column)
        lines += [f"Not checked ({why}): {_by_table(names)}" for why, names in by_reason.items()]
        return list(map(printable, lines))


def verify(
    folder: StoragePath, moved: dict[str, str], workplace: Workplace | None = None
) -> Verdict:
    """`moved` gives the new paths of inputs that are no longer where the result says."""
    stored = _read(folder)
    asked, extra = split_record(stored.request)
    if asked.get("points") is None:
        raise InputError(
            f"{folder} was solved in Python, so no file holds its problem. Check it there, with "
            "`read_result(folder).verify(problem)`."
        )
    request = Request.checked(**earlier.with_defaults(asked) | moved)
    hashes = content_hashes(request)
    for name, value in hashes.items():
        if value is not None and value != stored.hashes.get(name):
            file = StoragePath.of(getattr(request, name))
            fault = f"{file} is not the file that this result was made from."
            rules = earlier.corrections(stored, None, holds=False) if sidecars(file) else []
            raise InputError(" ".join([fault, f"Name that file with --{name}.", *rules]))
    keys = request_key(stored.request, stored.hashes), earlier.key_without_defaults(stored)
    if stored.request_key not in keys:
        return Verdict(("The request and its inputs are not those of the request_key.",))
    with (workplace or Workplace()).opened() as (scratch, executor):
        problem = _problem(stored, request, hashes, scratch)
        verdict = _judge(problem, request, extra.get("centers"), stored, hashes, executor, scratch)
    corrections = earlier.corrections(stored, problem, holds=not verdict.faults)
    # What reading says today may show what an earlier release misread.
    read = problem.warnings if corrections and verdict.faults else ()
    return replace(verdict, notes=(*verdict.notes, *corrections, *read))


def verify_against(stored: StoredResult, problem: ProblemData) -> Verdict:
    """For a problem that is at hand, whatever files the result names."""
    asked = earlier.with_defaults(stored.request)
    options = Options.checked(
        **{name: asked[name] for name in Options.model_fields if name in asked}
    )
    problem, given = earlier.as_stored(problem, stored), stored.request.get("centers")
    with Workplace().opened() as (scratch, executor):
        verdict = _judge(problem, options, given, stored, stored.hashes, executor, scratch)
    corrections = earlier.corrections(stored, problem, holds=verdict.is_valid)
    return replace(verdict, notes=(*verdict.notes, *corrections))


def _problem(
    stored: StoredResult, request: Request, hashes: dict[str, str | None], scratch: StoragePath
) -> ProblemData:
    # Format 1 knew no geometry, and a map for supplied distances is optional.
    reads_geometry = stored.format_version >= 2 and bool(stored.result.axis_names)
    try:
        meant = request.model_copy(update={"accept": list(DOUBTS)})
        return earlier.as_stored(read_problem(meant, hashes, scratch, reads_geometry), stored)
    except InputError as error:
        corrections = earlier.corrections(stored, None, holds=False)
        raise InputError(" ".join([str(error), *corrections])) from None


def _read(folder: StoragePath) -> StoredResult:
    try:
        return read_stored(folder)
    except InputError:
        raise
    except DAMAGE as error:  # the summary is looked at before its shape is known
        raise damaged(error) from None


@np.errstate(all="ignore")  # a damaged table can hold any number
def _judge(
    problem: ProblemData,
    request: Options,
    given: list[str] | None,
    stored: StoredResult,
    hashes: dict[str, str | None],
    executor: Executor,
    scratch: StoragePath,
) -> Verdict:
    try:
        check_method(problem, request)
        result = rebuild(problem, request, given, stored)
    except InputError as error:
        return Verdict((str(error),))
    if given is None and (plan := TablePlan.of(problem.plain.distances, scratch)):
        problem = replace(problem, distances=plan.filled(executor))
    among = replace(result, center_indices=positions_among(problem, result.center_indices))
    is_timed = request.time_limit is not None or result.status == "interrupted"
    proof = check_bounds(problem, among, is_timed, executor=executor)
    expected = to_tables(replace(stored, result=result, hashes=hashes))
    unchecked = table_check.unchecked(stored.tables, result, request, proof)
    faults = (*proof.faults, *table_check.differences(stored.tables, expected, result, unchecked))
    notes = []
    if proof.unproved_bound is not None:
        notes.append(
            f"Only the bound {proof.bound:.10g} is proved. The rest of the lower bound "
            f"{proof.unproved_bound:.10g} rests on a tree that was not kept, so it is unchecked, "
            f"and so are the gap and the status. A tree is kept up to "
            f"{DEFAULT_PARAMS.most_tree_rows:,} rows, and none was in format 1."
        )
    if isinstance(tree := result.proof("tree"), TreeProof | PricedTree) and not faults:
        notes.append(f"Replayed a tree of {plural(len(tree.nodes), 'node')}.")
    if result.question.fairness < 1 and not faults:
        notes.append(f"The bound is on the objective, which is {result.objective:.10g}.")
    if result.phases and not faults:
        notes.append("Each phase has the size and the costs stated. No bound is on their order.")
    if result.target_proof is not None and not faults:
        notes.append(f"It is proved that the target takes at least {result.min_centers} centers.")
    as_proof = table_check.proof_columns(stored.tables) if given is None else ()
    return Verdict(
        faults,
        result.fair_cost,
        proof.bound,
        proof.unproved_bound,
        tuple(notes),
        unchecked,
        as_proof,
    )


def _by_table(columns: Iterable[str]) -> str:
    tables = defaultdict(list)
    for table, _, name in (column.partition(".") for column in columns):
        tables[table].append(name)
    return "; ".join(f"{table}: {', '.join(names)}" for table, names in tables.items()) + "."
