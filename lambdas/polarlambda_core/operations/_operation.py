"""Linear operations that treat each row by itself."""

import functools
import inspect
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import (
    as_array,
    as_exact_floats,
    holds_whole_numbers,
    in_double,
    largest_part,
    require_finite,
    times_power_of_two,
)
from polarlambda_core.operations._kernels import convolve, fft, matmul, take_columns
from polarlambda_core.protocol import IDENTIFIER, Scalar


@dataclass(frozen=True)
class Computation:
    """All that a job needs to know of an operation."""

    name: str
    function: Callable[..., Any]
    parameters: dict[str, Any]
    exponents: np.ndarray = field(default_factory=lambda: np.zeros((), np.int32))
    """Built-in operands are scaled to about 1, so that sums of rows neither overflow nor vanish. The answer is then
    multiplied by 2**exponents."""
    is_whole: bool = False
    """Whether it turns whole numbers into whole numbers."""

    def __post_init__(self) -> None:
        for value in self.parameters.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN

    @property
    def is_product(self) -> bool:
        return self.function is matmul

    @property
    def splits(self) -> bool:
        """Whether it is a sum over panels, as a product is. Taking columns is a product with unit vectors."""
        return self.function in (matmul, take_columns)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of what one row gives, for an operation that `splits`."""
        return self.parameters["operand"].shape[1:] if self.is_product else self.parameters["indices"].shape

    def for_panel(self, panel: slice) -> "Computation":
        """Return its term for one panel, which applies to just those columns of the rows."""
        if self.is_product:
            return replace(self, parameters={"operand": self.parameters["operand"][panel]})
        indices = self.parameters["indices"]
        is_inside = (indices >= panel.start) & (indices < panel.stop)
        return replace(self, parameters={"indices": np.where(is_inside, indices - panel.start, -1)})

    def for_outputs(self, outputs: slice) -> "Computation":
        """Return the part of an operation that `splits` which gives these columns of the answer."""
        parameters = {name: value[..., outputs] for name, value in self.parameters.items()}
        return replace(self, parameters=parameters, exponents=self.exponents[outputs])

    def built_in_norm(self, columns: int) -> np.ndarray:
        """Return the most that a row of norm 1 gives in a transform or a convolution, before `exponents`."""
        if self.function is fft:
            return np.asarray(math.sqrt(columns))
        return np.asarray(np.linalg.norm(in_double(self.parameters["kernel"])))

    def require_fit(self, shape: tuple[int, int]) -> None:
        """Raise InvalidInput unless it applies to a matrix of this shape."""
        if self.is_product and (operand_shape := self.parameters["operand"].shape)[0] != shape[1]:
            raise InvalidInput(
                f"The matrix has the shape {shape} and the operand {operand_shape}. The operand's first axis must "
                f"have length {shape[1]}; it may need transposing."
            )

    def __repr__(self) -> str:
        shown = {name: getattr(value, "shape", value) for name, value in self.parameters.items()}
        return f"{self.name}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


class Operation:
    """A linear function of each row, for `CodedMatrix.submit`. Use `MatMul`, `Convolve`, `FFT` or `linear`."""

    def __init__(self, computation: Computation) -> None:
        self._computation = computation

    def __repr__(self) -> str:
        return repr(self._computation)


def computation_of(operation: Operation) -> Computation:
    """Return what an operation computes. This is no method, so that the public class has no members to promise."""
    return operation._computation


class MatMul(Operation):
    """The product `A @ B`, whose answer has the shape (rows,) or (rows, m).

    Parameters
    ----------
    B : array_like of shape (columns,) or (columns, m)
        Finite numbers. They are copied, so `B` may change afterwards.

    Examples
    --------
    >>> client.encode([[1, 2], [3, 4]]).submit(pl.ops.MatMul([1, 1])).result()
    array([3., 7.])
    """

    def __init__(self, B: ArrayLike) -> None:
        operand, exponents, is_whole = _unit_scale(B, "The operand", (1, 2))
        super().__init__(Computation("MatMul", matmul, {"operand": operand}, exponents, is_whole))


class Convolve(Operation):
    """The convolution `np.convolve(row, kernel, mode)` of each row, whose answer has the shape (rows, length).

    Parameters
    ----------
    kernel : array_like of shape (taps,)
    mode : {"full", "same", "valid"}
        Sets the length, as in NumPy.

    Examples
    --------
    >>> client.encode([[1, 2, 3]]).submit(pl.ops.Convolve([1, 1])).result()
    array([[1., 3., 5., 3.]])
    """

    def __init__(self, kernel: ArrayLike, mode: str = "full") -> None:
        if mode not in ("full", "same", "valid"):
            raise InvalidInput(f"mode is {mode!r}. Use 'full', 'same' or 'valid'.")
        taps, exponents, is_whole = _unit_scale(kernel, "The kernel", (1,))
        super().__init__(Computation("Convolve", convolve, {"kernel": taps, "mode": mode}, exponents, is_whole))


class FFT(Operation):
    """The Fourier transform `np.fft.fft(row)` of each row, whose answer is complex and has the matrix's shape.

    Examples
    --------
    >>> abs(client.encode([[1, 1, 1, 1]]).submit(pl.ops.FFT()).result()).round(6)
    array([[4., 0., 0., 0.]])
    """

    def __init__(self) -> None:
        super().__init__(Computation("FFT", fft, {}))


_PUBLIC = {"MatMul": matmul, "Convolve": convolve, "FFT": fft}
_COLUMNS = "_polarlambda_columns"
BUILT_IN: dict[str, Any] = _PUBLIC | {_COLUMNS: take_columns}


def column_selection(indices: np.ndarray, columns: int, *, as_product: bool) -> Computation:
    """Return the computation of `A[:, indices]`. Workers of protocol 2 or older can run it only `as_product`."""
    exponents = np.zeros(len(indices), np.int32)
    if not as_product:
        return Computation(_COLUMNS, take_columns, {"indices": np.array(indices, np.int64)}, exponents, is_whole=True)
    selection = np.zeros((columns, len(indices)), np.float32)
    selection[indices, np.arange(len(indices))] = 1
    return Computation("MatMul", matmul, {"operand": selection}, exponents, is_whole=True)


class Definition:
    """A function under `@linear`. Calling it with parameters gives an `Operation`."""

    decorator = "linear"
    supplied: tuple[str, ...] = ("rows",)
    """The first arguments, which the workers supply."""
    allows_nan = False
    """Whether an array among the parameters may hold NaN or infinity."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name: str = getattr(function, "__name__", "")
        self.function = function
        if not callable(function) or not IDENTIFIER.fullmatch(self.name) or self.name in BUILT_IN:
            raise InvalidInput(
                f"{self.decorator} was given {function!r}. Workers find an operation by its name, so use def, "
                f"with an ASCII name other than {', '.join(_PUBLIC)}."
            )
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any, **named: Any) -> Operation:
        return Operation(Computation(self.name, self.function, self.bind(arguments, named)))

    def bind(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        """Check the user's arguments, and return them by name."""
        signature = inspect.signature(self.function)
        try:
            bound = list(signature.bind(*self.supplied, *arguments, **named).arguments.items())[len(self.supplied) :]
            parameters = dict(bound[: len(arguments)]) | named
            signature.bind(*self.supplied, **parameters)
        except (TypeError, ValueError) as error:
            raise InvalidInput(
                f"{self.name}{signature} takes the {' and '.join(self.supplied)} from the matrix, and named parameters "
                f"from you: {error}."
            ) from None
        return {name: _parameter(name, value, self.allows_nan) for name, value in parameters.items()}


def linear(function: Callable[..., Any]) -> Callable[..., Operation]:
    """Turn `f(rows, **parameters)` into an operation, used as `A.submit(f(**parameters))`.

    Parameters
    ----------
    function : callable
        Maps rows of shape (m, columns) to (m, ...) in double precision. It must be linear, and each row of its result
        may depend on that row alone. Its parameters are numeric arrays, numbers, strings or None. To run on AWS, it
        must be deployed with the stack.

    Examples
    --------
    >>> @pl.ops.linear
    ... def running_sum(rows, factor):
    ...     return factor * np.cumsum(rows, axis=1)
    >>> client.encode([[1, 2, 3]]).submit(running_sum(factor=2)).result().round(6)
    array([[ 2.,  6., 12.]])
    """
    return Definition(function)


def _parameter(name: str, value: Any, allows_nan: bool) -> Any:
    if not IDENTIFIER.fullmatch(name):
        raise InvalidInput(f"The parameter name {name!r} must be an ASCII identifier of at most 80 characters.")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Scalar):
        if isinstance(value, float) and not math.isfinite(value):
            raise InvalidInput(f"The parameter {name} is {value}, but must be finite.")
        return value
    if isinstance(value, os.PathLike):
        raise InvalidInput(f"The parameter {name} is {value!r}. Give a path as a string, with str(path).")
    array = as_array(value, f"The parameter {name}").copy()
    if not allows_nan:
        require_finite(array, f"The parameter {name}")
    return array


def _unit_scale(value: ArrayLike, what: str, dimensions: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return a copy with each column scaled by a power of two, the exponents that undo it, and whether it is whole."""
    array = as_array(value, what)
    if array.ndim not in dimensions or array.size == 0:
        kinds = "a vector or a matrix" if 2 in dimensions else "a vector"
        raise InvalidInput(f"{what} has the shape {array.shape}, but must be {kinds} with at least one value.")
    floats = as_exact_floats(array, what)
    exponents = np.asarray(np.frexp(largest_part(floats, axis=0))[1])
    try:
        with np.errstate(under="raise"):
            scaled = times_power_of_two(floats, -exponents)
    except FloatingPointError:
        # Single precision has no room for the smallest values once the largest is 1.
        with np.errstate(under="ignore"):
            scaled = times_power_of_two(in_double(floats), -exponents)
    return scaled, exponents, holds_whole_numbers(array)
