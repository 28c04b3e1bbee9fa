"""Options that several commands share, and what they turn into."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

import polarlambda
from polarlambda import InvalidInput

if TYPE_CHECKING:
    from polarlambda import Client, Code, Prices

Command = Callable[..., None]
DELIVERIES = click.Choice(["auto", "reply", "poll"], case_sensitive=False)
_HEADERS = {"auto": None, "yes": True, "no": False}
_CODES = {"polar": "PolarCode", "mds": "MDSCode", "lt": "LTCode", "repetition": "RepetitionCode", "uncoded": "Uncoded"}


@dataclass(frozen=True)
class Place:
    """Where matrices are stored and workers run."""

    stack: str | None
    root: str | None
    profile: str | None
    region: str | None
    delivery: str = "auto"

    def __str__(self) -> str:
        return "on this machine" if self.stack is None else f"in the stack {self.stack}"

    def session(self) -> Any:
        import boto3
        from botocore.exceptions import BotoCoreError

        try:
            return boto3.Session(profile_name=self.profile, region_name=self.region)
        except BotoCoreError as error:
            raise InvalidInput(f"{error}. List the profiles with: aws configure list-profiles") from None

    def client(self, **options: Any) -> "Client":
        if self.stack is None:
            return polarlambda.Client.local(self.root, **options)
        return polarlambda.Client.aws(self.stack, session=self.session(), delivery=self.delivery, **options)

    def check(self) -> None:
        # An unset shell variable must not turn into another place.
        refuse_empty(stack=self.stack, root=self.root, profile=self.profile, region=self.region)
        if self.stack is None and (self.profile or self.region):
            raise click.UsageError("--profile and --region are for AWS. Add --stack NAME, or leave them out.")
        if self.stack and self.root:
            raise click.UsageError("--root is a local store and --stack one on AWS. Give one of them.")


def refuse_empty(**options: str | None) -> None:
    for option, value in options.items():
        if value == "":
            raise click.UsageError(f"--{option} is empty. Give it a value, or leave it out.")


def place_options(command: Command) -> Command:
    """Passes `place`."""

    @click.option("--stack", metavar="NAME", help="Use this CloudFormation stack on AWS.")
    @click.option("--profile", metavar="NAME", help="The AWS profile, with --stack.")
    @click.option("--region", metavar="NAME", help="The AWS Region, with --stack.")
    @click.option("--root", metavar="FOLDER", help="The local store.  [default: $POLARLAMBDA_ROOT or ~/.polarlambda]")
    @wraps(command)
    def wrapper(stack: str | None, root: str | None, profile: str | None, region: str | None, **others: Any) -> None:
        place = Place(stack, root, profile, region)
        place.check()
        command(place=place, **others)

    return wrapper


def job_place_options(command: Command) -> Command:
    """Passes `place`, for a command that runs jobs."""

    @place_options
    @click.option(
        "--delivery",
        type=DELIVERIES,
        help="With --stack: take results from the workers' replies, or poll S3 for them.  [default: auto]",
    )
    @wraps(command)
    def wrapper(place: Place, delivery: str | None, **others: Any) -> None:
        if delivery and place.stack is None:
            raise click.UsageError("--delivery is for AWS. Add --stack NAME, or leave it out.")
        command(place=replace(place, delivery=delivery or "auto"), **others)

    return wrapper


def code_options(command: Command) -> Command:
    """Passes `code`, which is None where the client is to choose."""

    @click.option("-n", "--workers", "n", type=int, metavar="N", help="Workers.  [default: from the matrix's size]")
    @click.option("-k", "--blocks", "k", type=int, metavar="K", help="Blocks of rows: about so many results suffice.")
    @click.option("--code", "kind", type=click.Choice(list(_CODES), case_sensitive=False), help="[default: polar]")
    @wraps(command)
    def wrapper(kind: str | None, n: int | None, k: int | None, **others: Any) -> None:
        command(code=_code(kind, n, k), **others)

    return wrapper


def field_options(command: Command) -> Command:
    """Passes `field`, the arguments for `open_source` that say how to read a field."""

    @click.option("--row-axes", type=int, metavar="N", help="For more than two axes: the first N make the rows.")
    @click.option("--fill", type=float, metavar="X", help="The number that stands for NaN, masked and missing values.")
    @click.option(
        "--unpack/--no-unpack",
        default=None,
        help="Whether to apply scale_factor, add_offset, _FillValue and missing_value.  [default: warn of them]",
    )
    @wraps(command)
    def wrapper(row_axes: int | None, fill: float | None, unpack: bool | None, **others: Any) -> None:
        command(field={"row_axes": row_axes, "fill": fill, "unpack": unpack}, **others)

    return wrapper


def _code(kind: str | None, n: int | None, k: int | None) -> "Code | None":
    if (kind, n, k) == (None, None, None):
        return None
    if kind == "uncoded":
        if k is None or n not in (None, k):
            raise click.UsageError("--code uncoded has one worker for each block. Give -k alone.")
        return polarlambda.Uncoded(k)
    if n is None or k is None:
        raise click.UsageError("A code needs both -n and -k, as in -n 64 -k 56. polarlambda plan suggests an n.")
    return getattr(polarlambda, _CODES[kind or "polar"])(n, k)


def _read_prices(_context: click.Context, _option: click.Parameter, path: str | None) -> "Prices | None":
    if path is None:
        return None
    from polarlambda.files import decode, opened

    names = [field.name for field in fields(polarlambda.Prices)]
    with opened(path) as file:
        text = decode(file.read())
        try:
            given = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InvalidInput(f'This is not JSON ({error}). Write prices as in {{"transfer_gb": 0}}.') from None
        if not isinstance(given, dict):
            raise InvalidInput(f'This is {given!r:.40}, not an object. Write prices as in {{"transfer_gb": 0}}.')
        for name, value in given.items():
            if name not in names:
                raise InvalidInput(f"There is no price {name!r}. The names are {', '.join(names)}.")
            if isinstance(value, bool) or (name == "as_of" and not isinstance(value, str)):
                raise InvalidInput(f"{name} is {value!r:.40}. Give as_of as text, and each price as a number.")
        return polarlambda.Prices(**given)


def _check_timeout(_context: click.Context, _option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise click.BadParameter(f"{seconds:g} is not a finite number of seconds above zero.")
    return seconds


def _headers_of_two(_context: click.Context, _option: click.Parameter, names: tuple[str, ...]) -> list[bool | None]:
    if len(names) > 2:
        raise click.BadParameter(f"It is given {len(names)} times. Give it once for both files, or for A and then B.")
    return [_HEADERS[name] for name in (names * 2 or ("auto", "auto"))[:2]]


json_option = click.option("--json", is_flag=True, expose_value=False, help="Print one JSON document.")
plot_option = click.option("--plot", metavar="FILE", help="Draw the workers' timeline, as .png, .svg or .pdf.")
prices_option = click.option(
    "--prices", metavar="FILE", callback=_read_prices, help="JSON with the prices that differ from the defaults."
)
timeout_option = click.option(
    "--timeout", type=float, metavar="SECONDS", callback=_check_timeout, help="Give up on the workers after this long."
)
dtype_option = click.option(
    "--dtype",
    type=click.Choice(["float32", "float64", "complex64", "complex128"], case_sensitive=False),
    help="The precision to store the matrix in.  [default: its own]",
)
header_option = click.option(
    "--header",
    type=click.Choice(list(_HEADERS), case_sensitive=False),
    callback=lambda _context, _option, name: _HEADERS.get(name),
    help="Whether a table's first row of numbers is a heading.  [default: auto]",
)
headers_option = click.option(
    "--header",
    "headers",
    type=click.Choice(list(_HEADERS), case_sensitive=False),
    multiple=True,
    callback=_headers_of_two,
    help="Whether a table's first row of numbers is a heading. Give it twice for A, then B.  [default: auto]",
)
decimal_option = click.option(
    "--decimal",
    type=click.Choice(["point", "comma"], case_sensitive=False),
    callback=lambda _context, _option, name: {"point": ".", "comma": ","}.get(name),
    help="The decimal mark, for tables that do not show it.",
)
