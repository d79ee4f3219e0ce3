"""Every public name documents its arguments and result, and every flag has help."""

import inspect
import shlex

import click
import pytest
from release import surface

from alloc_bench.cli import seqalloc

PUBLIC = {name: value for name, value in surface.exported().items() if " " not in name}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_arguments_and_result(name):
    value = PUBLIC[name]
    assert value.__doc__
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    signature = inspect.signature(value)
    for parameter in signature.parameters.values():
        if not parameter.name.startswith("_") and not parameter.kind.name.startswith("VAR"):
            assert f" {parameter.name}: " in value.__doc__
    if inspect.isfunction(value) and signature.return_annotation is not None:
        assert "Returns:" in value.__doc__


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
