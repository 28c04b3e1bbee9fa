"""The operations this deployment knows: the built-in ones, and the modules in `polarlambda_operations`."""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from polarlambda_worker._errors import InvalidInput
from polarlambda_worker.ops import _BUILT_IN, _Definition

PACKAGE = "polarlambda_operations"


class Catalogue(NamedTuple):
    functions: dict[str, Callable[..., Any]]
    problems: list[str]
    """Why a module or a name is left out. One broken module must not stop other jobs."""


@functools.cache
def deployed() -> Catalogue:
    try:
        folders = importlib.import_module(PACKAGE).__path__
    except ModuleNotFoundError:
        folders = []
    found: dict[str, set[Callable[..., Any]]] = {}
    problems = []
    for module in pkgutil.iter_modules(folders):
        try:
            contents = vars(importlib.import_module(f"{PACKAGE}.{module.name}"))
        except Exception as error:
            problems.append(f"{module.name}.py cannot be imported ({type(error).__name__}: {error}).")
            continue
        for value in contents.values():
            if isinstance(value, _Definition):
                found.setdefault(value.name, set()).add(value.function)
    problems += [f"Several modules define {name}; rename one." for name in found if len(found[name]) > 1]
    return Catalogue({name: found[name].pop() for name in found if len(found[name]) == 1}, problems)


def find(name: str) -> Callable[..., Any]:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if name not in deployed().functions:
        raise InvalidInput(how_to_deploy(name, deployed().problems))
    return deployed().functions[name]


def how_to_deploy(name: str, problems: list[str]) -> str:
    advice = (
        f"The workers have no operation named {name}. Copy its module into lambdas/{PACKAGE}/, importing linear "
        "from polarlambda_worker.ops, and run `sam build && sam deploy`."
    )
    return " ".join([advice, *problems])
