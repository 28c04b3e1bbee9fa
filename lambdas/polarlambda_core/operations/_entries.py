"""Functions that compute a matrix's entries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda_core.operations._operation import Definition


@dataclass(frozen=True, repr=False)
class Entries:
    """A function under `@entries` with its parameters, as `Client.encode` takes it."""

    name: str
    function: Callable[..., Any]
    parameters: dict[str, Any]

    def __post_init__(self) -> None:
        for value in self.parameters.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}=...' for name in self.parameters)})"


class EntriesDefinition(Definition):
    """A function under `@entries`. Calling it with parameters gives `Entries`."""

    decorator, supplied, allows_nan = "entries", ("rows", "columns"), True

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return Entries(self.name, self.function, self.bind(arguments, named))


def entries(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `f(rows, columns, **parameters)` into a matrix, used as `client.encode(f(**parameters), shape=(m, n))`.

    The workers call it, so the matrix never exists in the client. A short timed trial decides how much each call asks
    for. Apart from that trial and from retries, each entry is computed once, and `A.T` computes none. So the function
    may be slow, and need not repeat itself.

    Parameters
    ----------
    function : callable
        Gets two slices, each with a start and a stop, and returns that part of the matrix, always in the same type.
        Several threads may call it at once. Its parameters are numeric arrays, which it must not change, numbers,
        strings or None. To run on AWS, it must be deployed with the stack, where it is found by its name.

    Examples
    --------
    >>> @pl.ops.entries
    ... def distance(rows, columns, points):
    ...     return abs(points[rows, None] - points[columns])
    >>> D = client.encode(distance(points=np.array([0, 1, 5])), shape=(3, 3))
    >>> D @ [1, 1, 1]
    array([6., 5., 9.])
    """
    return EntriesDefinition(function)
