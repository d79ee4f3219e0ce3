"""What the manual shows a plan or a backtest to print is what it prints."""

import re
import shlex
import shutil

import pytest
from problems import ROOT

COMMAND_AND_OUTPUT = re.compile(r"^```sh\nseqalloc ([^`]*)```\n\n```text\n([^`]*)```", re.M)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial-analyst.md", "docs/backtests.md"])
def test_each_line_that_is_shown_is_printed(page, run, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    pairs = COMMAND_AND_OUTPUT.findall((ROOT / page).read_text("utf-8"))
    pairs = [pair for pair in pairs if pair[0].startswith(("read", "plan", "backtest"))]
    assert pairs
    for command, shown in pairs:
        words = re.sub(r"--report \S+", "", command.replace("\\\n", " "))
        done = run(*shlex.split(words))
        printed = [*done.out.splitlines(), *done.err.splitlines(), "..."]
        assert [line for line in shown.splitlines() if line not in printed] == []
