"""Run an experiment and write its picture, its numbers and the page that links them all."""

import json
import math
import tempfile
import textwrap
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from polarlambda.experiments._catalogue import TITLES
from polarlambda.experiments._outcome import Settings
from polarlambda.experiments._page import write_page
from polarlambda.files import replacing
from polarlambda.reports import new_figure
from polarlambda_core import InvalidInput


def prepare(folder: Path) -> None:
    """Check that pictures can be drawn and the folder written, before minutes of work or paid jobs."""
    new_figure(1, 1)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InvalidInput(f"The folder {folder} cannot be written: {error.strerror}. Choose another place.") from None


def run_experiment(name: str, folder: Path, settings: Settings) -> dict[str, Any]:
    """Write NAME.png, NAME.json and index.html, and return what the JSON holds."""
    # A stream for each experiment, so that its numbers do not depend on which others run.
    rng = np.random.default_rng([settings.seed, *name.encode()])
    outcome = import_module(f"polarlambda.experiments._{name.replace('-', '_')}").run(settings, rng)
    record = {"name": name, "title": TITLES[name], "source": outcome.source, "seed": settings.seed}
    record |= {"quick": settings.quick, "claims": [asdict(claim) for claim in outcome.claims]}
    record = _plain(record | {"numbers": outcome.numbers})

    footer = textwrap.fill(outcome.source, int(13 * outcome.figure.get_figwidth()))
    outcome.figure.supxlabel(footer, fontsize="small", color="0.3", parse_math=False)
    with replacing(folder / f"{name}.png") as file:
        outcome.figure.savefig(file, format="png")
    with replacing(folder / f"{name}.json") as file:
        file.write(json.dumps(record, indent=1, allow_nan=False).encode() + b"\n")
    write_page(folder)
    return record


def _plain(value: Any) -> Any:
    """Convert to built-in types, with None for what JSON cannot hold, such as the time of a job that never ends."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
