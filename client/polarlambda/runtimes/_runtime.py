"""Gives a worker's runtime one interface, whether it is a SciPy distribution or a list of observed seconds."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.runtimes._tails import complementary
from polarlambda_core import InvalidInput

_FORMS = "a frozen scipy.stats distribution such as stats.expon(scale=2), or observed seconds such as [1.2, 0.9, 3.4]"
_MAX_ATOMS = 20_000


class Runtime(ABC):
    """The distribution of one worker's seconds. A lost task takes `inf`, and is late even at t = inf."""

    continuous: bool
    """Whether it has a density."""
    lost: float = 0.0
    """The probability that a task never returns."""

    @abstractmethod
    def log_tails(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return log P[T ≤ t] and log P[T > t], shaped like t."""

    @abstractmethod
    def quantile(self, p: ArrayLike) -> np.ndarray:
        """Return the least t with P[T ≤ t] ≥ p, shaped like p."""

    @abstractmethod
    def atoms(self) -> np.ndarray | None:
        """List in order the finite times that carry all the probability, or return None if they are too many."""

    @abstractmethod
    def tail_rate(self) -> float:
        """Return the r with P[T > t] near exp(-r t) for large t: 0 for a heavy tail, inf for a bounded time."""

    def log_pdf(self, t: ArrayLike) -> np.ndarray:
        raise InvalidInput(
            "runtimes is discrete or observed, so it has no density. Use the CDF, or give a continuous "
            "distribution such as stats.rv_histogram(np.histogram(seconds), density=False)."
        )

    def cdf(self, t: ArrayLike) -> np.ndarray:
        return np.exp(self.log_tails(t)[0])

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        """Draw independent times."""


class Observed(Runtime):
    continuous = False

    def __init__(self, seconds: np.ndarray) -> None:
        self.seconds = np.sort(seconds)
        self._finite = self.seconds[np.isfinite(self.seconds)]
        self.lost = 1 - len(self._finite) / len(seconds)

    def log_tails(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        done, count = np.searchsorted(self._finite, t, side="right"), len(self.seconds)
        with np.errstate(divide="ignore"):
            return complementary(np.log(done / count), np.log((count - done) / count))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        count = len(self.seconds)
        return self.seconds[np.minimum(np.searchsorted(np.arange(1, count + 1) / count, p), count - 1)]

    def atoms(self) -> np.ndarray:
        return np.unique(self._finite)

    def tail_rate(self) -> float:
        return 0.0 if self.lost else math.inf

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        return rng.choice(self.seconds, shape)


class Modelled(Runtime):
    """A frozen distribution, or one of SciPy's newer random variables, whose methods have other names."""

    def __init__(self, model: Any) -> None:
        from scipy import stats

        self._model = model
        if hasattr(model, "ppf"):
            self._log_sf, self._quantile = model.logsf, model.ppf
            self.continuous = not isinstance(getattr(model, "dist", model), stats.rv_discrete)
        else:
            self._log_sf, self._quantile = model.logccdf, model.icdf
            self.continuous = all(base.__name__ != "DiscreteDistribution" for base in type(model).__mro__)

    def log_tails(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        t = np.asarray(t, np.float64)
        if not self.continuous and not hasattr(self._model, "ppf"):
            t = np.floor(t)  # The newer discrete classes interpolate between integers.
        with np.errstate(all="ignore"):
            return complementary(self._model.logcdf(t), self._log_sf(t))

    def log_pdf(self, t: ArrayLike) -> np.ndarray:
        if not self.continuous:
            return super().log_pdf(t)
        with np.errstate(all="ignore"):
            return np.asarray(self._model.logpdf(t))

    def quantile(self, p: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.maximum(self._quantile(p), self._model.support()[0], dtype=np.float64)

    def atoms(self) -> np.ndarray | None:
        if self.continuous:
            return None
        listed = getattr(getattr(self._model, "dist", self._model), "xk", None)
        if listed is not None:
            return listed + (float(self._model.support()[0]) - listed[0])
        # SciPy may sum such a tail term by term, and run out of memory.
        if self.tail_rate() < 1e-15:
            raise InvalidInput(
                "runtimes is discrete with a power-law tail, which is too long to list. "
                "Give a sample of it instead, such as runtimes.rvs(100_000)."
            )
        first, last = self.quantile([1e-15, 1 - 1e-15])
        if not last - first < _MAX_ATOMS:
            return None
        # Exponential moments weigh times far past the last likely one.
        return first + np.arange(min(10 * (last - first) + 10, self._model.support()[1] - first) + 1)

    def tail_rate(self) -> float:
        if np.isfinite(self._model.support()[1]):
            return math.inf
        # SciPy's log densities are mostly closed forms, which reach much further out than its log_sf.
        middle = self.quantile(0.5)
        steps = (self.quantile(0.99) - middle if self.continuous else 1.0) * 2.0 ** np.arange(200)
        with np.errstate(all="ignore"):
            logs = (self._model.logpdf if self.continuous else self._model.logpmf)(middle + steps)
            slopes = -np.diff(logs) / np.diff(steps)
        slopes = slopes[np.isfinite(slopes)]
        return max(float(slopes[-1]), 0.0) if len(slopes) else math.inf

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        if hasattr(self._model, "rvs"):
            return np.asarray(self._model.rvs(size=shape, random_state=rng), np.float64)
        return np.asarray(self._model.sample(shape, rng=rng), np.float64)


class WorkerRuntimes(NamedTuple):
    """The runtimes of n workers: worker w has `distinct[kinds[w]]`."""

    distinct: list[Runtime]
    kinds: np.ndarray

    def log_tails(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return log P[T ≤ t] and log P[T > t], each of shape (*t.shape, distinct)."""
        cdf, sf = zip(*(runtime.log_tails(t) for runtime in self.distinct), strict=True)
        return np.stack(cdf, axis=-1), np.stack(sf, axis=-1)

    def mean_cdf(self, t: ArrayLike) -> np.ndarray:
        """Return the expected share of workers that have returned, shaped like t."""
        counts = np.bincount(self.kinds)
        total = sum(count * runtime.cdf(t) for count, runtime in zip(counts, self.distinct, strict=True))
        return np.asarray(total / len(self.kinds))

    def bracket(self, share: float) -> tuple[float, float]:
        """Find two close times between which `mean_cdf` reaches `share`. The second is inf if it never does."""
        quantiles = np.array([runtime.quantile(share) for runtime in self.distinct])
        high = float(quantiles.max())
        if math.isinf(high):
            high = max(_finite(runtime.quantile((1 - runtime.lost) * (1 - 1e-15))) for runtime in self.distinct)
            if self.mean_cdf(high) < share - 1e-12:
                return high, math.inf
        low = float(np.nextafter(min(quantiles.min(), high), -math.inf))
        # Many points a round, since a call to SciPy costs more than its points do.
        for _ in range(6):
            if high - low <= np.spacing(abs(high)):
                break
            grid = np.linspace(low, high, 257)
            index = int(np.clip(np.searchsorted(self.mean_cdf(grid), share * (1 - 1e-14)), 1, 256))
            low, high = float(grid[index - 1]), float(grid[index])
        return low, high


def _finite(t: np.ndarray) -> float:
    return float(t) if np.isfinite(t) else -math.inf


def as_runtime(runtimes: Any, name: str = "runtimes") -> Runtime:
    """Check and wrap one distribution, which all workers share."""
    runtime = _adapt(runtimes, name)
    if runtime.lost == 1:
        raise InvalidInput(f"Every time in {name} is inf, so no task ever returned. Give at least one finite time.")
    return runtime


def is_per_worker(runtimes: Any) -> bool:
    """Tell whether this is a list of distributions, rather than of seconds."""
    if isinstance(runtimes, np.ndarray) and (runtimes.dtype != object or runtimes.ndim != 1):
        return False
    return isinstance(runtimes, list | tuple | np.ndarray) and any(
        isinstance(item, Runtime | list | tuple) or hasattr(item, "logcdf") or getattr(item, "ndim", 0) > 0
        for item in runtimes
    )


def as_worker_runtimes(runtimes: Any, n: int) -> WorkerRuntimes:
    """Check and wrap one distribution for all n workers, or a list with one for each."""
    if not is_per_worker(runtimes):
        return WorkerRuntimes([as_runtime(runtimes)], np.zeros(n, np.intp))
    if len(runtimes) != n:
        raise InvalidInput(f"runtimes lists {len(runtimes)} workers but n is {n}. Give one each, or one for all.")
    distinct: list[Runtime] = []
    kind_of: dict[int, int] = {}
    for worker, item in enumerate(runtimes):
        if id(item) not in kind_of:
            kind_of[id(item)] = len(distinct)
            distinct.append(_adapt(item, f"runtimes[{worker}]"))
    if all(runtime.lost == 1 for runtime in distinct):
        raise InvalidInput("Every time in runtimes is inf, so no task ever returned. Give at least one finite time.")
    return WorkerRuntimes(distinct, np.array([kind_of[id(item)] for item in runtimes], np.intp))


def _adapt(value: Any, name: str) -> Runtime:
    if isinstance(value, Runtime):
        return value
    if hasattr(value, "logcdf") and hasattr(value, "support"):
        return _modelled(value, name)
    if is_per_worker(value):
        raise InvalidInput(f"{name} is a list of {len(value)} distributions, but one is needed here. Give {_FORMS}.")
    seconds = np.asarray(value)
    if seconds.dtype.kind not in "iuf" or seconds.ndim == 0:
        raise InvalidInput(f"{name} is {value!r:.60}. Give {_FORMS}.")
    if seconds.ndim != 1 or not len(seconds):
        raise InvalidInput(
            f"{name} has shape {seconds.shape}, but observed seconds are one-dimensional and not empty. "
            "Pool them with ravel(), or give a list with one array for each worker."
        )
    bad = np.flatnonzero(~(seconds >= 0))
    if len(bad):
        raise InvalidInput(
            f"{name}[{bad[0]}] is {seconds[bad[0]]}. Give seconds, zero or more, and inf for a lost task."
        )
    return Observed(seconds.astype(np.float64))


def _modelled(model: Any, name: str) -> Modelled:
    from scipy import stats

    family = getattr(stats, getattr(model, "name", ""), None)
    if isinstance(model, type) or model is family or getattr(model, "numargs", False):
        label = getattr(model, "name", getattr(model, "__name__", "distribution"))
        raise InvalidInput(f"{name} is the family {label}, without parameters. Call it first: {label}(...).")
    runtime = Modelled(model)
    median = runtime.quantile(0.5)
    if median.ndim:
        raise InvalidInput(f"{name} has parameters of shape {median.shape}. Give a list with one distribution each.")
    if not 0 <= median < math.inf:
        raise InvalidInput(
            f"{name} has median {median}, but seconds are finite and not negative. Check its parameters."
        )
    return runtime
