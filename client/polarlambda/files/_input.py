"""Opens a file and decodes its text, whatever wrote it."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from polarlambda_core import InvalidInput

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOREIGN = {
    b"MATLAB 5": "a MATLAB file that is cut short or compressed again",
    b"MATLAB 7": "a MATLAB file that is cut short or compressed again",
    b"\x89HDF": "a compressed HDF5 or netCDF file, which must be unpacked first",
    b"CDF\x01": "a compressed netCDF file, which must be unpacked first",
    b"CDF\x02": "a compressed netCDF file, which must be unpacked first",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"Octave-1-": "Octave's binary format, where save -v7 is needed",
    b"PAR1": "a Parquet file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
FORMATS = "Save the numbers as .npy, .npz, .mat, HDF5, netCDF, Matrix Market or a text table such as CSV."


class File(io.BufferedReader):
    array_name: str | None = None
    """What followed the colon, in a path such as `data.mat:A`."""


def split_array_name(path: str) -> tuple[str, str | None]:
    """Split `data.mat:A` into its file and its array. A file whose own name has the colon comes first."""
    if not os.path.exists(path):
        for colon in re.finditer(":(?=.)", path):
            if os.path.isfile(path[: colon.start()]):
                return path[: colon.start()], path[colon.end() :]
    return path, None


def chosen_name(names: list[str], wanted: str | None, usual: str | None) -> str:
    """Choose which of a file's arrays to read: the `wanted` one, or else the only or the `usual` one."""
    if wanted is None and len(names) == 1:
        return names[0]
    if (name := wanted or usual) in names:
        return str(name)
    if not names:
        raise InvalidInput("The file holds no array of numbers. Save one in it.")
    listed = f"{len(names)} array{'s' * (len(names) > 1)} ({', '.join(names[:20])}{', ...' * (len(names) > 20)})"
    problem = f"There is no array of numbers named {wanted!r}. " if wanted else ""
    raise InvalidInput(f"{problem}The file holds {listed}. Name one after the path, as in FILE:{names[0]}.")


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[File]:
    """Open a file to read its bytes. Whatever is refused inside the block is reported under the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidInput(f"The path is {path!r}. Give a file's name as a string or a Path.")
    name, array_name = split_array_name(os.fsdecode(path))
    if "\0" in name or not os.path.exists(name):
        parent, last = os.path.split(name)
        fix = f"For an array in a file, write {parent}:{last}" if os.path.isfile(parent) else None
        raise InvalidInput(f"There is no file {name!r}. {fix or 'Check the name and the working folder'}.")
    if os.path.isdir(name):
        raise InvalidInput(f"{name} is a folder. Name a file in it.")
    try:
        with File(io.FileIO(name)) as file:
            file.array_name = array_name
            yield file
    except InvalidInput as error:
        raise InvalidInput(f"{name}: {error}") from None
    except OSError as error:
        raise InvalidInput(f"{name} cannot be read: {error.strerror or error}. Check its permissions.") from None
    except MemoryError:
        raise InvalidInput(f"{name} does not fit in memory. Save it as .npy, which is read in pieces.") from None


def decode(data: bytes) -> str:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InvalidInput(f"The gzip data is damaged ({error}). Copy or download the file again.") from None
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            raise InvalidInput(f"This is {kind}. {FORMATS}")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InvalidInput(f"The {encoding.upper()} text is cut short or damaged. Save it again.") from None
        # Digits are the same in every code page, so a wrong guess can only garble a heading.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InvalidInput(f"This is binary data of an unknown kind. {FORMATS} In Python, an np.memmap works too.")
    return _INVISIBLE.sub("", text).removesuffix("\x1a")


def split_lines(text: str) -> list[str]:
    """Split lines as an editor does. `str.splitlines` would also break at form feeds and the like."""
    return re.split(r"\r\r\n|\r\n|\r|\n", text) if "\r" in text else text.split("\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return "utf-8"
