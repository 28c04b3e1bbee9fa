"""The operations this deployment knows: the built-in ones, and the modules in `polarlambda_operations`."""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from polarlambda_core import InvalidInput
from polarlambda_core.operations import BUILT_IN, OPERATIONS_PACKAGE, Definition, how_to_deploy


class Catalogue(NamedTuple):
    functions: dict[str, Callable[..., Any]]
    """Those under `@linear`."""
    entries: dict[str, Callable[..., Any]]
    problems: list[str]
    """Why a module or a name is left out. One broken module must not stop other jobs."""


@functools.cache
def deployed() -> Catalogue:
    try:
        folders = importlib.import_module(OPERATIONS_PACKAGE).__path__
    except ModuleNotFoundError:
        folders = []
    found: dict[tuple[str, str], set[Callable[..., Any]]] = {}
    problems = []
    for module in pkgutil.iter_modules(folders):
        try:
            contents = vars(importlib.import_module(f"{OPERATIONS_PACKAGE}.{module.name}"))
        except Exception as error:
            problems.append(f"{module.name}.py cannot be imported ({type(error).__name__}: {error}).")
            continue
        for value in contents.values():
            if isinstance(value, Definition):
                found.setdefault((value.decorator, value.name), set()).add(value.function)
    problems += [f"Several modules define {name}; rename one." for (_, name), each in found.items() if len(each) > 1]
    linear, entries = (
        {name: next(iter(each)) for (kind, name), each in found.items() if kind == decorator and len(each) == 1}
        for decorator in ("linear", "entries")
    )
    return Catalogue(linear, entries, problems)


def find(name: str) -> Callable[..., Any]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in deployed().functions:
        raise InvalidInput(how_to_deploy(name, deployed().problems))
    return deployed().functions[name]


def find_entries(name: str) -> Callable[..., Any]:
    if name not in deployed().entries:
        raise InvalidInput(how_to_deploy(name, deployed().problems, decorator="entries"))
    return deployed().entries[name]
