"""Fit kernel ridge regression by conjugate gradients with a Nyström preconditioner, and draw the fit.

The workers compute the kernel matrix, so it never exists here. With --stack, deploy entries.py first. Needs matplotlib.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from entries import gaussian_kernel
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, cg

from polarlambda import Client

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--stack", help="run on this deployed stack, not on this machine")
parser.add_argument("--plot", default="kernel_ridge.png", help="where the picture goes")
arguments = parser.parse_args()

rng = np.random.default_rng(0)
n, width, ridge, rank = 2000, 0.25, 0.1, 200
X = rng.uniform(-1, 1, (n, 2))
y = np.sin(4 * X[:, 0] + 3 * X[:, 1] ** 2) * np.cos(3 * X[:, 1]) + rng.normal(0, 0.2, n)
ticks = np.linspace(-1, 1, 50)
grid = np.stack(np.meshgrid(ticks, ticks), axis=2).reshape(-1, 2)


def nystrom_preconditioner(K):
    """Approximate K from a few of its columns, and return the inverse of that approximation plus the ridge."""
    chosen = rng.choice(n, rank, replace=False)
    columns = K[:, chosen]
    values, vectors = np.linalg.eigh(columns[chosen])
    kept = values > 1e-8 * values.max()
    U, s, _ = np.linalg.svd(columns @ (vectors[:, kept] / np.sqrt(values[kept])), full_matrices=False)
    return LinearOperator((n, n), lambda v: (v - U @ (s**2 / (s**2 + ridge) * (U.T @ v))) / ridge, dtype=float)


def solve(K, preconditioner):
    """Solve (K + ridge I) w = y with one job for each iteration, and return every iterate."""
    system, iterates = LinearOperator((n, n), lambda v: K @ v + ridge * v, dtype=float), []
    cg(system, y, rtol=1e-8, maxiter=50, M=preconditioner, callback=lambda w: iterates.append(w.copy()))
    return np.transpose(iterates)


with Client.aws(arguments.stack) if arguments.stack else Client.local() as client:
    K = client.encode(gaussian_kernel(left=X, right=X, width=width), shape=(n, n)).warm()
    runs = {f"Nyström, rank {rank}": solve(K, nystrom_preconditioner(K)), "No preconditioner": solve(K, None)}
    # One job gives the residuals of all iterates.
    residuals = {name: norm(K @ W + ridge * W - y[:, None], axis=0) / norm(y) for name, W in runs.items()}
    weights = runs[f"Nyström, rank {rank}"][:, -1]
    prediction = client.encode(gaussian_kernel(left=grid, right=X, width=width), shape=(len(grid), n)) @ weights

figure, (data, fit, convergence) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
colours = {"cmap": "RdBu_r", "vmin": -1.2, "vmax": 1.2}
data.scatter(*X.T, c=y, s=10, **colours)
data.set(title=f"{n:,} noisy samples (synthetic)", xlabel="x₁", ylabel="x₂", xlim=(-1, 1), ylim=(-1, 1))
figure.colorbar(fit.pcolormesh(ticks, ticks, prediction.reshape(len(ticks), -1), **colours), label="y")
fit.set(title="Kernel ridge regression", xlabel="x₁")
for name, norms in residuals.items():
    print(f"{name}: relative residual {norms[-1]:.0e} after {len(norms)} iterations")
    convergence.semilogy(range(1, len(norms) + 1), norms, label=name)
convergence.set(title="Conjugate gradients", xlabel="Iteration, one job each", ylabel="Relative residual")
convergence.legend()
figure.savefig(arguments.plot)
print(f"Wrote {arguments.plot}")
