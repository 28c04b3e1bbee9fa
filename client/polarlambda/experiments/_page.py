"""Writes the page that puts each claim beside our figure."""

import json
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

from polarlambda.experiments._catalogue import TITLES
from polarlambda.files import replacing

PAGE = "index.html"

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Computational polarization, reproduced</title>
<style>
body { font: 16px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% }
table { border-collapse: collapse; width: 100%; margin-bottom: 1rem }
th, td { text-align: left; vertical-align: top; padding: .4rem .6rem; border-bottom: 1px solid #ccc }
.holds { color: #00694c } .fails { color: #b3400a; font-weight: bold; white-space: nowrap }
</style>
<h1>Computational polarization, reproduced</h1>
<p>The paper is Mert Pilanci's <cite>Computational Polarization: An Information-theoretic Method for Resilient
Computing</cite>. Its claims are paraphrased, and each verdict is computed from the numbers of the run.
F is always P[T ≤ t].</p>
"""


def write_page(folder: Path) -> None:
    """Write the page for every experiment whose files are in the folder, so that separate runs add up."""
    contents, sections = [], []
    for number, (name, title) in enumerate(TITLES.items(), 1):
        entry = f"{escape(title)} (not run: <code>polarlambda reproduce {name}</code>)"
        # A missing or foreign file of that name only leaves its experiment out.
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            sections.append(_section(number, name, json.loads((folder / f"{name}.json").read_bytes())))
            entry = f'<a href="#{name}">{escape(title)}</a>'
        contents.append(f"<li>{entry}</li>")
    with replacing(folder / PAGE) as file:
        file.write("\n".join([_HEAD, "<ol>", *contents, "</ol>", *sections, "</html>\n"]).encode())


def _section(number: int, name: str, record: dict[str, Any]) -> str:
    title = escape(TITLES[name])
    rows = [
        f"<tr><td>{escape(claim['by'])}<td>{escape(claim['claim'])}<td>{escape(claim['found'])}"
        + ('<td class="holds">holds' if claim["holds"] else '<td class="fails">does not hold')
        for claim in record["claims"]
    ]
    run = f"Seed {int(record['seed'])}{', quick run' if record['quick'] else ''}."
    return "\n".join(
        [
            f'<h2 id="{name}">{number}. {title}</h2>',
            f'<p>{escape(record["source"])} {run} <a href="{name}.json">Numbers</a></p>',
            "<table><tr><th>By<th>Claim<th>What we find<th>Verdict",
            *rows,
            f'</table><a href="{name}.png"><img src="{name}.png" alt="{title}"></a>',
        ]
    )
