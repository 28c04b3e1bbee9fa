"""Reads the commands' input files, and saves their pictures."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from polarlambda.cli import _console

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class Inputs:
    """Reads arrays, and tells the user how each was read."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal
        self._notes: list[str] = []
        _console.keep(notes=self._notes)

    def note(self, message: str) -> None:
        self._notes.append(message)
        _console.note(message)

    def operand(self, path: str, header: bool | None, rows: int, unpack: bool | None) -> Any:
        """Read an operand whole. One that is packed is unpacked, or used as stored, as the matrix is."""
        from polarlambda.files import FileArray
        from polarlambda.sources import open_source

        array = self.array(path, header, vector=rows)
        if not isinstance(array, FileArray):
            return array
        if unpack:
            source = open_source(array.as_matrix(), unpack=True)
            return source.read(*(slice(0, length) for length in source.shape)).reshape(array.shape)
        if unpack is None and array.packing:
            self.note(f"{path}: Used the values as stored. Pass --unpack to apply their {', '.join(array.packing)}.")
        return array[...]

    def array(self, path: str, header: bool | None, vector: int | None = None) -> Any:
        from polarlambda.files import read_array

        loaded = read_array(path, decimal=self._decimal, header=header, vector=vector)
        for note in loaded.notes:
            self.note(f"{path}: {note}")
        return loaded.array


def is_file(path: str) -> bool:
    """Tell whether a path names a file, a pipe, or an array in a file, such as `data.mat:A`."""
    from polarlambda.files import split_array_name

    path = split_array_name(path)[0]
    return os.path.exists(path) and not os.path.isdir(path)


def check_plot(path: str | None) -> None:
    """Fail before the job if the picture could not be drawn after it."""
    if path is not None:
        from polarlambda.files import check_output
        from polarlambda.reports import new_figure

        check_output(path, _PLOT_SUFFIXES)
        new_figure(1, 1)


def save_plot(path: str | None, draw: Callable[[], "Figure"]) -> None:
    if path is not None:
        from polarlambda.files import check_output, replacing

        kind = check_output(path, _PLOT_SUFFIXES)[1:]
        with replacing(path) as file:
            draw().savefig(file, format=kind)
