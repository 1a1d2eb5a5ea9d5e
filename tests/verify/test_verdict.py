import json
import shutil
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import InputError, read_result
from fairclust.base.clock import Clock
from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.model.executor import LocalExecutor
from fairclust.model.request import Request
from fairclust.params import SolverParams
from fairclust.solver.presolve import presolve
from fairclust.solver.sweep import sweep_k
from fairclust.storage import publishing
from fairclust.storage.places import StoragePath
from fairclust.storage.tables import TABLES
from fairclust.verify import verdict as checking
from fairclust.verify.verdict import verify
from tests.support import APART, people, sampled, solve_with

SOLVE = "solve p.csv --group g --k 4"
COMMANDS = {
    "best": f"{SOLVE} --fixed 3 --baseline --name g",
    "exact": "solve apart.csv --group g --k 12 --method exact",
    "centroids": f"{SOLVE} --method centroids --p 2 --scale standard --fixed 3 --name g --baseline",
    "longest": f"{SOLVE} --p inf --max-distance 99",
    "target": "solve p.csv --group g --within 2 --target 0.5",
    "capacity": f"{SOLVE} --capacity 11 --fixed 3 --baseline",
    "blend": f"{SOLVE} --fairness 0.5",
    "evaluate": "evaluate p.csv --group g --centers 2,11,30",
}
LINEAGE = "flow_run_id", "started_from", "moves"
ALWAYS_UNCHECKED = {
    "created_at",
    "seconds",
    "reused_from",
    "fairclust_version",
    "warnings",
    "request",
}


@pytest.fixture(autouse=True)
def _inputs(cli, monkeypatch):
    Path("p.csv").write_text(people(40, 20))
    Path("apart.csv").write_text(APART)
    monkeypatch.setattr(publishing.time, "sleep", lambda _: None)  # no other writer is at work


@pytest.fixture
def _same_inputs(quick_tables, monkeypatch):
    """For tests that edit only the result, hundreds of times: its inputs are read once."""
    problems, read = {}, checking.read_problem

    def remembered(request, hashes, folder, reads_geometry):
        if (key := repr((request, hashes, reads_geometry))) not in problems:
            problems[key] = read(request, hashes, folder, reads_geometry)
        return problems[key]

    monkeypatch.setattr(checking, "read_problem", remembered)


def verdict(folder="r"):
    return verify(StoragePath.of(folder), {})


def is_rejected():
    try:
        return bool(verdict().faults)
    except InputError:
        return True


def with_column(table, name, values):
    return table.set_column(table.column_names.index(name), name, values)


def overwrite(file, table):
    """Plainly, since it is done thousands of times."""
    pq.write_table(table, file, compression="none", use_dictionary=False, write_statistics=False)


def edit_summary(**values):
    table = pq.read_table("r/summary.parquet")
    for name, value in values.items():
        table = with_column(table, name, pa.array([value], table[name].type))
    pq.write_table(table, "r/summary.parquet")


def last_changed(column):
    """The column with another value in its last row."""
    *rest, value = column.to_pylist()
    if pa.types.is_boolean(column.type):
        value = not value
    elif isinstance(value, str) or pa.types.is_string(column.type):
        value = f"{value}x"
    elif pa.types.is_binary(column.type):
        value = b"x"
    elif pa.types.is_timestamp(column.type):
        value += timedelta(days=1)
    else:
        value = 0 if value in (None, np.inf) else value
        value += 1 if pa.types.is_integer(column.type) else 0.01
    return pa.array([*rest, value], column.type)


def each_table():
    """Each table with its file, which is put back afterwards."""
    for name in TABLES:
        file = Path(f"r/{name}.parquet")
        if file.exists():
            content = file.read_bytes()
            yield name, file, pq.read_table(file)
            file.write_bytes(content)


@pytest.mark.usefixtures("_same_inputs")
@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.slow
def test_an_edit_to_any_column_is_rejected_or_named(cli, kind):
    assert cli(f"{COMMANDS[kind]} --out r")[0] == 0
    sound, passed = verdict(), set()
    assert not sound.faults
    for name, file, table in each_table():
        for column in sampled(table.column_names) if len(table) else ():
            overwrite(file, with_column(table, column, last_changed(table[column])))
            if not is_rejected():
                passed.add(f"{name}.{column}")
    assert passed <= {*sound.unchecked, *sound.checked_as_proof}
    logs = ("guesses", "trials", "progress")
    assert {c for c in sound.unchecked if not c.startswith(logs)} == {
        f"summary.{name}" for name in (*ALWAYS_UNCHECKED, *LINEAGE)
    }


@pytest.mark.usefixtures("_same_inputs")
@pytest.mark.parametrize("kind", ["best", "exact", "centroids", "longest", "target", "capacity"])
@pytest.mark.slow
def test_a_damaged_table_is_rejected_without_a_traceback(cli, kind):
    cli(f"{COMMANDS[kind]} --out r")
    unchecked = verdict().unchecked
    for name, file, table in each_table():
        is_log = name in ("guesses", "trials", "progress")
        if (kind == "exact") != name.startswith("tree"):
            continue
        damaged = [table[:0], pa.concat_tables([table, table])] * (len(table) and not is_log)
        if len(table) and not (
            is_log or name.startswith(("cut", "tree"))
        ):  # a proof may do without
            damaged.append(table[:-1])
        damaged.append(table.append_column("more", pa.nulls(len(table))))
        for column in table.column_names:
            damaged.append(table.drop_columns(column))
            is_read = name == "summary" and column not in ("seconds", "fairclust_version")
            if len(table) and (is_read or f"{name}.{column}" not in unchecked):
                fills = [[1], *[float("nan")] * pa.types.is_floating(table[column].type)]
                arrays = [pa.array([fill] * len(table)) for fill in fills]
                if table[column].null_count < len(table):
                    arrays.append(pa.nulls(len(table), table[column].type))
                damaged += [with_column(table, column, array) for array in arrays]
        for each in sampled(damaged):
            overwrite(file, each)
            assert is_rejected(), (name, each)
        file.write_bytes(b"PAR1")
        assert is_rejected()


def test_what_is_unchecked_is_on_standard_output(cli):
    cli(f"{COMMANDS['best']} --out r")
    code, out, err = cli("verify r")
    assert (code, err, out.startswith("The result holds")) == (0, "", True)
    named = json.loads(cli("verify r --json")[1])["unchecked"]
    assert {"summary.seconds", "trials.cost"} <= set(named)
    assert all(column.partition(".")[2] in out for column in named)


@pytest.mark.slow
def test_a_tree_is_replayed(cli):
    cli(f"{COMMANDS['exact']} --out r")
    result, (code, out, _) = read_result("r"), cli("verify r")
    assert result.lower_bound == result.branched_bound > result.cut_bound
    assert (code, "holds" in out, "Replayed a tree of" in out) == (0, True, True)
    cli(f"{SOLVE} --gap 0.5 --overwrite --out r")
    assert not list(Path("r").glob("tree*"))


@pytest.mark.slow
def test_a_bound_whose_tree_is_not_kept_is_not_said_to_hold(cli):
    job = Job.of(Request(points="apart.csv", group="g", k=12, method="exact", out="r"))
    small = SolverParams(most_tree_rows=10)
    job.publish(solve_with(small, job.read(StoragePath.of("w")), method="exact"))
    result, (code, out, _) = read_result("r"), cli("verify r")
    assert result.lower_bound > result.certified_bound
    assert (code, "holds" in out, "tree that was not kept" in out) == (0, False, True)
    assert json.loads(cli("verify r --json")[1])["unproved_bound"] == result.lower_bound
    edit_summary(lower_bound=result.fair_cost * 1.01, gap=0.0)
    assert "above what is certified" in verdict().faults[0]


def test_relabelling_as_exact_does_not_pass_a_bound(cli):
    cli(f"{SOLVE} --gap 0.5 --out r")
    edit_summary(
        method="exact", lower_bound=read_result("r").fair_cost, gap=0.0, status="gap_reached"
    )
    faults = " ".join(verdict().faults)
    assert "above what is certified" in faults
    assert "method is not the request's" in faults
    request = json.loads(pq.read_table("r/summary.parquet")["request"][0].as_py())
    edit_summary(request=json.dumps(request | {"method": "exact"}))
    assert "request_key" in verdict().faults[0]


@pytest.mark.parametrize("status", ["gap_reached", "time_limit", "evaluated"])
@pytest.mark.slow
def test_the_status_must_follow_from_the_gap_and_the_request(cli, status):
    cli(f"{SOLVE} --gap 0 --out r")
    assert read_result("r").status == "converged"
    edit_summary(status=status)
    assert "status" in verdict().faults[0]


@pytest.mark.parametrize(
    "flags",
    [
        "--method paper --baseline",
        "--method bicriteria --gamma 0.6 --baseline",
        "--time-limit 0.000001 --baseline",
        "--p inf --baseline",
        "--max-distance 9 --within 1 --baseline",
        "--lat y --lon x --p 2",
        "--method centroids --p 2 --sites p.csv",
        "--method centroids --p 2 --k 40 --baseline",
        "--k 50 --metric manhattan --cost sum",
    ],
)
def test_sound_results_hold(cli, flags):
    assert cli(f"{SOLVE} {flags} --out r")[0] == 0
    assert verdict().faults == ()


def test_sweeps_and_repeated_results_hold():
    request = Request(points="p.csv", group="g", k=2, out="s")
    folder = SweepFolder.of(request, [2, 3])
    presolved = presolve(folder.job.read(StoragePath.of("w")), request, Clock())
    first, _ = folder.publish(sweep_k(presolved, [2, 3], request, LocalExecutor(1)))
    again = replace(first.result, seconds=0.0, guesses=(), trials=(), progress=())
    Job.of(request.model_copy(update={"out": "r"})).publish(again, first.run_id)
    assert [verdict(name).faults for name in ("s/k-2", "s/k-3", "r")] == [(), (), ()]
    shutil.copy("s/k-3/centers.parquet", "s/k-2/centers.parquet")  # from the same run
    assert verdict("s/k-2").faults


def test_centroids_of_timestamps_hold(cli):
    times = 1.7e9 + np.random.default_rng(0).random(40)
    Path("t.csv").write_text("t,g\n" + "".join(f"{t:.6f},{i % 2}\n" for i, t in enumerate(times)))
    cli("solve t.csv --group g --k 3 --p 2 --scale standard --method centroids --out r")
    assert verdict().faults == ()
