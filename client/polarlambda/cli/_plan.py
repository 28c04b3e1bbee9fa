"""Implements `polarlambda plan`."""

import ast
import math
import os
import re
from typing import TYPE_CHECKING, Any

import click

from polarlambda import InvalidInput
from polarlambda.cli import _console, _options

if TYPE_CHECKING:
    from polarlambda import Prices

_CALL = re.compile(r"\s*(?:scipy\.)?(?:stats\.)?(\w+)(\(.*\))\s*", re.DOTALL)
_EXAMPLE = "'lognorm(0.5, loc=1, scale=2)'"


def _in_bytes(_context: click.Context, _option: click.Parameter, megabytes: float | None) -> int | None:
    if megabytes is not None and not 0 < megabytes < 1e8:
        raise click.BadParameter(f"{megabytes:g} is not a size in MB above zero and below 1e8.")
    return None if megabytes is None else math.ceil(megabytes * 2**20)


@click.command(short_help="Choose the number of workers from their times.")
@click.argument("sources", nargs=-1, required=True, metavar="TIMES...")
@click.option("-k", "--blocks", "k", type=int, required=True, metavar="K", help="Blocks of rows.")
@click.option("--max-workers", type=int, metavar="N", help="The most workers to consider.  [default: 2 K]")
@click.option("--delivery", type=_options.DELIVERIES, default="auto", help="How results return.  [default: auto]")
@click.option(
    "--block-mb",
    "block_bytes",
    type=float,
    metavar="MB",
    callback=_in_bytes,
    help="The size of a block, to tell from when warming pays.",
)
@_options.decimal_option
@_options.header_option
@_options.prices_option
@_options.json_option
def plan(
    sources: tuple[str, ...],
    k: int,
    max_workers: int | None,
    delivery: str,
    block_bytes: int | None,
    decimal: str | None,
    header: bool | None,
    prices: "Prices | None",
) -> None:
    """Forecast the wait and cost with and without coding, and choose the number of workers.

    TIMES are tables with a column named seconds (inf for a lost task), reports saved from multiply --json, or one
    distribution of scipy.stats, such as 'lognorm(0.5, loc=1, scale=2)'.
    """
    from polarlambda.planning import HEADINGS, gather, make_plan, row, verdict

    calls = [call for source in sources if not os.path.exists(source) and (call := _CALL.fullmatch(source))]
    if calls and len(sources) > 1:
        raise InvalidInput(f"The distribution {calls[0][0]} cannot be pooled with other times. Give it alone.")
    runtimes = _distribution(*calls[0].groups()) if calls else sources
    result = make_plan(gather(runtimes, decimal, header), k, max_workers, prices, delivery, block_bytes)
    _console.keep(**result.to_dict())
    rows = [("*" * option.chosen, *row(option)) for option in result.alternatives]
    _console.say(f"{verdict(result)}\n")
    _console.table(("", *HEADINGS), rows, left=2, marked=[cells[0] for cells in rows].index("*"))
    _console.say()
    for note in result.notes:
        _console.say(note)


def _distribution(name: str, arguments: str) -> Any:
    """Build a SciPy distribution from its call. Only literal numbers are read, so nothing that was typed is run."""
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InvalidInput(f"{name} is not a distribution of scipy.stats. Give a file, or one such as {_EXAMPLE}.")
    try:
        call = ast.parse(f"family{arguments}", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError
        named = {str(keyword.arg): float(ast.literal_eval(keyword.value)) for keyword in call.keywords}
        return family(*(float(ast.literal_eval(node)) for node in call.args), **named)
    except (SyntaxError, TypeError, ValueError, OverflowError, RecursionError):
        parameters = [family.shapes, "loc", "scale" if isinstance(family, stats.rv_continuous) else None]
        raise InvalidInput(
            f"{name}{arguments} does not fit {name}({', '.join(filter(None, parameters))}). "
            f"Give plain numbers, as in {_EXAMPLE}."
        ) from None
