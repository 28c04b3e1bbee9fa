"""Invert a gravity survey for density, with and without sensitivity weighting, and draw a section of each.

The workers compute the sensitivities, so they never exist here. With --stack, deploy entries.py first.
Needs matplotlib.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from entries import prism_gravity
from scipy.sparse import diags_array
from scipy.sparse.linalg import aslinearoperator, lsqr

from polarlambda import Client

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--stack", help="run on this deployed stack, not on this machine")
parser.add_argument("--plot", default="gravity_inversion.png", help="where the picture goes")
arguments = parser.parse_args()

# Cubes of 50 m down to 600 m, with a dense body among them, and a grid of stations 10 m above the ground.
size, across, down, ticks = 50.0, np.arange(-575.0, 600, 50), np.arange(-575.0, 0, 50), np.linspace(-550, 550, 20)
z, y, x = np.meshgrid(down, across, across, indexing="ij")
centres = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
true_density = 0.5 * ((abs(x - 50) < 100) & (abs(y) < 100) & (abs(z + 250) < 100))
stations = np.array([(east, north, 10) for north in ticks for east in ticks])
rng = np.random.default_rng(0)
deviations = rng.uniform(0.003, 0.006, len(stations))  # Each station's noise, in mGal.


def invert(G, data, deviations, cell_weights):
    """Find the model of least weighted norm that fits the data to their noise. Each iteration takes two jobs."""
    system = aslinearoperator(diags_array(1 / deviations)) @ G @ aslinearoperator(diags_array(1 / cell_weights))
    target = data / deviations
    weighted, _, iterations, misfit, *_ = lsqr(system, target, atol=0, btol=len(data) ** 0.5 / np.linalg.norm(target))
    print(f"{iterations} iterations, χ² = {misfit**2:.0f} for {len(data)} stations")
    return (weighted / cell_weights).reshape(z.shape)


with Client.aws(arguments.stack) if arguments.stack else Client.local() as client:
    sensitivities = prism_gravity(stations=stations, centres=centres, size=size)
    G = client.encode(sensitivities, shape=(len(stations), len(centres))).warm()
    exact = G @ true_density.ravel()
    data = exact + rng.normal(0, deviations)

    # Deep cells pull weakly, so without these weights the least norm puts all mass at the surface.
    cell_weights = G.norms(axis=0, weights=1 / deviations)
    models = {
        "Without weighting": invert(G, data, deviations, np.ones(len(centres))),
        "With sensitivity weighting": invert(G, data, deviations, cell_weights),
    }

figure, plots = plt.subplot_mosaic(
    [["survey", name] for name in models], figsize=(11, 5.2), width_ratios=[1, 1], layout="constrained"
)
middle, limit = len(across) // 2, max(model.max() for model in models.values())
figure.colorbar(plots["survey"].pcolormesh(ticks, ticks, data.reshape(len(ticks), -1)), label="mGal")
plots["survey"].axhline(across[middle], color="white", linestyle="--")
plots["survey"].set(title="Synthetic survey, and the section's line", xlabel="East (m)", ylabel="North (m)", aspect=1)
for name, model in models.items():
    section = plots[name].pcolormesh(across, down, model[:, middle], cmap="RdBu_r", vmin=-limit, vmax=limit)
    plots[name].add_patch(plt.Rectangle((-50, -350), 200, 200, fill=False, label="True body, 0.5 g/cm³"))
    plots[name].set(title=name, xlabel="East (m)", ylabel="Height (m)", aspect=1)
    plots[name].legend(loc="lower left")
figure.colorbar(section, ax=[plots[name] for name in models], label="Density contrast (g/cm³)")
figure.savefig(arguments.plot)
print(f"Wrote {arguments.plot}")
