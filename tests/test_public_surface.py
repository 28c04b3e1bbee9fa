"""What is listed in public_surface.txt has been promised. A line may be added or gain arguments, but never go."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import polarlambda
from offline import RELEASE_1_0_0, RELEASE_1_1_0, translated_template
from polarlambda import analysis, ops
from polarlambda.cli import main as command_group
from polarlambda.planning._result import Alternative, Plan
from polarlambda.reports import WorkerReport

ONLY_RETURNED = [WorkerReport, Plan, Alternative]
NOT_CONSTRUCTED = [
    "Client",
    "Code",
    "CodedMatrix",
    "EncodingReport",
    "Job",
    "Operation",
    "Report",
    *(each.__name__ for each in ONLY_RETURNED),
]


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])


def describe_class(name, cls):
    if issubclass(cls, Exception):
        yield f"{name} < {', '.join(base.__name__ for base in cls.__bases__)}"
        return
    # Prices' defaults follow the price list; its fields are pinned below.
    yield name if cls.__name__ in (*NOT_CONSTRUCTED, "Prices") else f"{name}{arguments(cls)}"
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*vars(cls), *fields}:
        if not member.startswith("_") or member in ("__matmul__", "__rmatmul__", "__getitem__", "__enter__"):
            value = getattr(cls, member, None)
            yield f"{name}.{member}{arguments(value) if callable(value) else ''}"


def surface():
    for cls in ONLY_RETURNED:
        yield from describe_class(cls.__name__, cls)
    for prefix, module in {"": polarlambda, "ops.": ops, "analysis.": analysis}.items():
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                yield from describe_class(prefix + name, value)
            elif callable(value):
                yield f"{prefix}{name}{arguments(value)}"
    context = click.Context(command_group)
    for name in command_group.list_commands(context):
        for parameter in command_group.get_command(context, name).params:
            yield f"polarlambda {name} {' '.join(parameter.opts + parameter.secondary_opts)}"
    for section in ("Parameters", "Outputs"):
        yield from (f"template {section} {name}" for name in translated_template()[section])


def test_the_public_surface_is_exactly_the_promised_one():
    assert sorted(surface()) == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


@pytest.mark.parametrize("release", [RELEASE_1_0_0, RELEASE_1_1_0])
def test_all_that_a_release_promised_is_still_there(release):
    command = ["git", "show", f"{release}:tests/public_surface.txt"]
    released = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    if released.returncode:
        pytest.skip("This clone lacks the release's commit.")
    today = {line.partition("(")[0]: line for line in surface()}
    for line in released.stdout.splitlines():
        name, _, then = line.partition("(")
        assert name in today
        now = today[name].partition("(")[2]
        assert set(re.findall(r"\w+", then)) <= set(re.findall(r"\w+", now)), name
        # What could be given by position still can, in its place.
        positional, still = (each.removesuffix(")").partition("*")[0].rstrip(", ") for each in (then, now))
        assert still.startswith(positional.replace("array_or_path", "source=None")), name


def test_local_work_loads_nothing_heavy():
    script = (
        "import sys, polarlambda as pl\n"
        "with pl.Client.local() as client: client.encode([[1.0]]) @ [1.0]\n"
        "print(*{'boto3', 'awscrt', 'matplotlib', 'rich', 'aws_lambda_powertools'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""


def test_the_import_alone_loads_no_library():
    script = "import sys, polarlambda; print(*{'numpy', 'scipy', 'boto3', 'click'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
