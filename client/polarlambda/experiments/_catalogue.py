"""Lists the experiments by name."""

from collections.abc import Sequence

from polarlambda_core import InvalidInput

# Each is the function `run` of the module with that name.
TITLES = {
    "tree": "The polarization tree, the bimodal triangle, and densities for N = 8 to 64",
    "distributions": "Polarized CDFs and densities at N = 32, and order statistics",
    "fixed-points": "Fixed points, the golden-ratio cycle, and the joint density",
    "layers": "Histograms after each of four layers",
    "convergence": "The distance between levels against the proved rates",
    "runtimes": "MDS, polar and LT runtimes at rate 0.625",
    "deadline": "The probability of missing a deadline, and the union bound",
    "coding-time": "Encoding and decoding time against Reed–Solomon",
    "aws": "Uncoded, polar and MDS jobs on 512 workers at rate ½",
}


def select(names: Sequence[str]) -> list[str]:
    """Return the experiments with these names or numbers, in the catalogue's order. No names means all."""
    numbered = {str(number): name for number, name in enumerate(TITLES, 1)}
    wanted = [numbered.get(name, name) for name in names]
    for name in wanted:
        if name not in TITLES:
            raise InvalidInput(
                f"No experiment is named {name!r}. Choose from {', '.join(TITLES)}, or 1 to {len(TITLES)}."
            )
    return [name for name in TITLES if name in wanted or not wanted]
