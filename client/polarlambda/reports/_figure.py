"""The one place that imports matplotlib, which is optional."""

from typing import TYPE_CHECKING

from polarlambda_core import PolarLambdaError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure of that many inches, outside pyplot, so it needs no display and touches no global state."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise PolarLambdaError(
            'Drawing needs matplotlib, which is in the plot extra. Run pip install "polarlambda[plot]", '
            'or pip install ".[plot]" in a clone.'
        ) from None
    return Figure(figsize=(width, height), dpi=110, layout="constrained")
