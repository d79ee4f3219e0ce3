"""What the help, the messages and the manual say about options is true."""

import ast
import re
import shlex

import click
import pytest
from problems import PACKAGES, ROOT

from alloc_bench.cli import seqalloc

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w-])")
FLAGS = {"--help", "--version"} | {
    flag
    for command in seqalloc.commands.values()
    for option in command.params
    for flag in (*option.opts, *option.secondary_opts)
}


@pytest.mark.parametrize("name", seqalloc.commands)
def test_a_commands_flags_have_help_and_a_group_and_its_examples_parse(name, run):
    command, printed = seqalloc.commands[name], run(name, "--help").out
    grouped, _, _ = printed.partition("\nHelp:")
    for option in command.params:
        if isinstance(option, click.Option):
            assert option.help, option.name
            assert f"\n  {option.opts[0]} " in grouped
    assert command.examples
    for example in command.examples:
        assert example in printed
        command.make_context(name, shlex.split(example)[2:])


@pytest.mark.parametrize("name", ["plan", "backtest"])
def test_an_analysts_help_leads_with_a_few_options_that_suffice_for_its_example(name, run):
    first_group = run(name, "--help").out.split(":\n", 1)[1].split("\n\n")[0]
    flags = set(re.findall(r"^  (--\S+)", first_group, re.M))
    assert set(FLAG.findall(seqalloc.commands[name].examples[0])) <= flags
    assert len(flags) < 10


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_every_option_that_a_message_or_a_docstring_names_exists(package):
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(FLAG.findall(node.value)) - FLAGS == set(), path


def test_every_option_that_the_manual_names_exists():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for code in re.findall(r"`((?:--|seqalloc )[^`]*)`", page.read_text("utf-8")):
            assert set(FLAG.findall(code)) - FLAGS == set(), page
