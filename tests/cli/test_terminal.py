"""The commands that need no server, at a terminal. The workflow's tests have the others."""

import re
import socket
from pathlib import Path

import psutil
import pytest

from tests.support import TINY, people
from tests.terminal import Terminal, at_terminal
from tests.workflow.processes import until


@pytest.fixture(autouse=True)
def _files(cli):
    Path("tiny.csv").write_text(TINY)


def test_each_command_ends_with_its_answer():
    shown = at_terminal("solve tiny.csv --id id --group g --k 2 --out r")
    assert re.search(r"center +points +x\n01 +3 +1\n05 +3 +12\n", shown)
    assert "is b (g), with a mean distance of 1.333." in shown
    assert "The result holds" in at_terminal("verify r")
    assert at_terminal("report r").strip() == "r/report.html"
    assert "the mean distance is 1.5." in at_terminal(
        "evaluate tiny.csv --id id --centers 00,06 --out e"
    )
    assert "no column 'y'" in at_terminal("solve tiny.csv --features y --k 1 --out y", code=2)


@pytest.mark.slow
def test_ctrl_c_while_solving():
    Path("p.csv").write_text(people(3000, 50))
    with Terminal("solve p.csv --group g --k 9 --method exact --out r") as terminal:
        terminal.wait_for("at best")
        assert terminal.interrupt().endswith("fairclust: interrupted\n")
    assert not Path("r").exists()


def test_ctrl_c_while_the_libraries_load():
    with Terminal("solve tiny.csv --k 1 --out r") as terminal:
        process = psutil.Process(terminal.pid)
        until(lambda: any("numpy" in each.path for each in process.memory_maps()), pause=0.005)
        assert terminal.interrupt().endswith("fairclust: interrupted\n")


@pytest.mark.parametrize(
    "words", ["verify r --points {}/p.csv", "evaluate {}/p.csv --centers 0 --out e", "report {}/r"]
)
@pytest.mark.slow
def test_ctrl_c_while_reading(cli, words):
    cli("solve tiny.csv --k 1 --out r")
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        Terminal(words.format(f"http://127.0.0.1:{silent.getsockname()[1]}")) as terminal,
    ):
        silent.settimeout(120)
        with silent.accept()[0]:
            assert terminal.interrupt().endswith("fairclust: interrupted\n")


def test_the_worst_groups_of_each_column_are_shown_and_a_wide_gap_gets_advice(cli):
    """Every county costs more than either sex, which has half of its people at the center."""
    rows = [f"{i},c{i},{'fm'[i % 2]},1" for i in range(1, 71)] + ["0,c0,f,998", "0,c0,m,998"]
    Path("p.csv").write_text("\n".join(["x,county,sex,people", *rows]))
    Path("s.csv").write_text("x\n0\n-1\n")
    words = "solve p.csv --features x --group county,sex --weight people --sites s.csv --k 1"
    _, out, _ = cli(f"{words} --out r")
    assert ("sex=f" in out, "sex=m" in out, out.count("\ncounty=")) == (True, True, 15)
    assert "56 groups better off" in out
    assert "To narrow the gap" not in out
    _, out, _ = cli("solve p.csv --features x --group county --k 9 --time-limit 1e-9 --out late")
    assert "To narrow the gap, raise --time-limit" in out


@pytest.mark.parametrize(
    ("flags", "figures"),
    [("", r"([\d.]+) km, at best [\d.]+ \(gap [\d.]+%\)"), ("--within 90", r"([\d.]+%) covered")],
)
def test_progress_has_the_answers_figures_and_steps_only_on_request(cli, flags, figures):
    rows = "".join(f"{40 + i % 7},{i * 5 % 11},{'ab'[i % 2]}\n" for i in range(60))
    Path("p.csv").write_text(f"lat,lon,g\n{rows}")
    words = f"solve p.csv --lat lat --lon lon --group g --k 4 {flags} --out r --overwrite"
    _, answer, log = cli(words)
    assert f" {re.findall(figures, log)[-1]} " in answer
    assert "step" not in log
    assert "The step 'ascent' took" in cli(f"{words} --verbose")[2]
