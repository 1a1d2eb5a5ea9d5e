"""The examples in the README and the manual run as they are written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from datasets.us_cities import write_cities
from fairclust.cli import run
from fairclust.cli.arguments import parse
from fairclust.model.request import Request

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    found = [block for page in PAGES for block in pattern.findall(page.read_text(encoding="utf-8"))]
    assert found
    return found


# The shell reads the examples, and hands each command of fairclust to the test, which runs it.
HAND_OVER = r"""
fairclust() { printf '%s\0' "$@" >&3; echo >&3; read -r code; return "$code"; }
exec 3>&1 1>&2
"""


def run_in_shell(script):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["sh", "-e", "-c", HAND_OVER + script], **pipes) as shell:
        for line in shell.stdout:
            print(run(line.split("\0")[:-1]), file=shell.stdin, flush=True)
    assert shell.returncode == 0, script


@pytest.mark.slow
def test_the_shell_examples_and_then_the_queries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copytree(ROOT / "datasets", "datasets")
    write_cities(Path("datasets/us_cities.csv"))
    for block in blocks("sh"):
        run_in_shell(block)
    for block in blocks("sql"):
        assert duckdb.connect().sql(block).fetchall()


@pytest.mark.slow
def test_the_python_examples(capsys, tmp_path, monkeypatch):
    """As the cells of one notebook."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python"):
        exec(block, names)
        assert capsys.readouterr().out


def test_the_commands_that_need_servers_or_downloads_have_valid_flags():
    """The workflow's tests run these commands, on smaller tables."""
    lines = re.findall(
        r"^\$ fairclust (.*)", "".join(blocks("console")).replace("\\\n", ""), re.MULTILINE
    )
    assert {parse(shlex.split(line, comments=True))[0] for line in lines} == {
        "distances",
        "run",
        "solve",
        "report",
        "sweep",
        "up",
    }


def test_the_reference_names_every_flag_and_links_lead_somewhere():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert all(
        f"`--{name.replace('_', '-')}" in reference
        for name in Request.model_fields.keys() - {"points"}
    )
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists()
            assert not anchor or anchor in anchors(target), f"{page.name}: {link}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_the_files_that_the_manual_names_are_there():
    for page in PAGES:
        for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text(encoding="utf-8")):
            assert (ROOT / name).exists() or (ROOT / "fairclust" / name).exists(), name
