"""The examples of the README and the guides run, in their order, in a folder that starts empty."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import hybridris

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/guides/*.md"))]
SET_UP = ("git", "make", "pip", "source")  # these need a clone or a network


def run_commands(cli, block):
    for line in block.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "hybridris":
            result = cli(*words)
            assert result.status == 0, f"{line}\n{result.err}"
        elif program == "cd":
            os.chdir(*words)
        elif program == "python":
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
        else:
            assert program in SET_UP, line


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(cli, monkeypatch, page):
    """To be quick, each run has one trial and one worker, and `hybridris paper` has one experiment."""
    monkeypatch.setattr("hybridris.cli.run.PAPER_EXPERIMENTS", ("runtime",))
    blocks = re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks
    variables = {"__name__": "__main__"}
    for language, written in blocks:
        block = re.sub(r"\btrials=\d+", "trials=1, jobs=1" if language == "python" else "trials=1 jobs=1", written)
        if name := re.match(r"# (\S+\.(?:py|yaml))\n", block):  # a file for the reader to save
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, variables)
        else:
            run_commands(cli, block)


def test_the_examples_are_copied_without_touching_an_edited_one(cli):
    cli("examples")
    Path("examples/low_rank.py").write_text("mine")
    Path("examples/street.mat").unlink()
    assert cli("examples").out.startswith("Copied 1 of")
    assert Path("examples/low_rank.py").read_text() == "mine"
    assert Path("examples/street.mat").read_bytes() == (ROOT / "examples/street.mat").read_bytes()


def test_the_reference_pages_list_every_public_name_and_scenario_key():
    api = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: hybridris\.(\w+)", api, re.MULTILINE)) == hybridris.__all__
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/scenarios.md").read_text(encoding="utf-8")))
    assert set(yaml.safe_load((ROOT / "conf/scenario/ula_100ghz.yaml").read_text(encoding="utf-8"))) <= listed


def test_the_reference_run_is_small():
    assert sum(path.stat().st_size for path in ROOT.glob("results/reference/**/*.*")) < 15e6
