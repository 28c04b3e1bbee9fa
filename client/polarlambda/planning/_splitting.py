"""Choosing a job's panels and tasks, by a model of its time, its memory and its price."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from polarlambda.backends import WorkerProfile
from polarlambda.planning._grouping import Split
from polarlambda.planning._prices import Prices, job_dollars
from polarlambda.planning._sizing import Footprint, blocks_to_lose_two
from polarlambda_core import InvalidInput
from polarlambda_core.protocol import (
    BYTES_PER_SECOND,
    MOST_BLOCKS,
    MOST_TASKS,
    PANEL_CHECKSUMS,
    PANELS_PROTOCOL,
    READERS,
    STREAM_BYTES,
    most_panels,
)
from polarlambda_core.stored import StoredMatrix, rows_per_block

_SECONDS_PER_READ = 0.03
# Reaching a worker and hearing from it.
_START_SECONDS = 0.1
# One core's rate through a block with a vector, and its multiplications a second with a wide operand.
_MULTIPLY_RATE, _PRODUCTS_PER_SECOND = 10e9, 10e9
# The client's work: for a task, for a panel, for each block of a panel, and its rate of taking in results.
_TASK_SECONDS, _PANEL_SECONDS, _RESULT_SECONDS, _INTAKE_RATE = 2e-4, 5e-4, 3e-6, 150e6
# The chance that a task is evicted or straggles, and the time that a new worker takes to start.
_LOSS_CHANCE, _NEW_WORKER_SECONDS = 0.003, 1.0
# A job is split only if that saves this share of its time and so many seconds, or half as many if it is warm.
_LEAST_GAIN, _LEAST_SAVING = 0.2, 0.1
# Among the splits that are within this share of the fastest, the cheapest is chosen.
_TOLERANCE = 0.1
# A warm worker's fee is spread over so many calls.
_CALLS = 100
# Prefer at most this many warm workers a panel: each reads the panel's operand, which may be wider in later jobs.
_MOST_READERS = 40


@dataclass(frozen=True)
class JobModel:
    """Forecasts a job's time, memory and price for any split."""

    footprint: Footprint
    n: int
    k: int
    spare: int
    """How many results the code can do without."""
    profile: WorkerProfile
    prices: Prices
    reads_ranges: bool
    """Whether the matrix has checksums for its panels. If not, a task reads whole blocks even to take a panel."""
    splits: bool = True
    """Whether the operation is a sum over panels."""

    @property
    def most_panels(self) -> int:
        return most_panels(self.footprint.shape[1]) if self.splits and self.profile.protocol >= PANELS_PROTOCOL else 1

    @property
    def most_tasks(self) -> int:
        """How many tasks can run at once. Where that is unknown or unlimited, one for each block is assumed."""
        return self.profile.most_tasks or self.n

    def panel_counts(self) -> list[int]:
        """Return the possible numbers of panels, other than 1."""
        return [1 << power for power in range(1, self.most_panels.bit_length())]

    def in_panels(self, panels: int) -> Footprint:
        return replace(self.footprint, panels=panels)

    def panel_bytes(self, panels: int) -> int:
        """Return the size of one panel of one block."""
        return -(-self.footprint.block_bytes(self.k) // panels)

    def blocks_in_time(self, panels: int = 1) -> int:
        """Return how many blocks (one panel of each) a task can read in half of the workers' timeout."""
        seconds = self._read_seconds(panels)
        return max(1, int(min(MOST_BLOCKS, (self.profile.timeout_seconds or math.inf) / 2 / seconds)))

    def fits_beside(self, split: Split, resident_bytes: int) -> bool:
        """Return whether a task fits a warm worker that holds so many bytes of blocks."""
        most = self.in_panels(split.panels).most_blocks(self.k, self.profile.memory_mb, resident_bytes)
        return split.blocks_each(self.n) <= most

    def fits(self) -> bool:
        """Return whether some split fits the ordinary workers."""
        return self.in_panels(self.most_panels).fits(self.k, self.profile.memory_mb)

    def cold_split(self) -> Split:
        """Return the best split for ordinary workers. If none fits, raise InvalidInput with the sizes and the fix."""
        is_old = self.splits and self.most_panels < most_panels(self.footprint.shape[1])
        update = [f"update the stack from version {self.profile.version}, so that it can split products"] * is_old
        self.in_panels(self.most_panels).require_fit(self.k, self.profile.memory_mb, *update)
        unsplit = None
        if self.footprint.fits(self.k, self.profile.memory_mb):
            # A task for each block, or else few enough to run all at once, as far as their time and memory allow.
            size = math.ceil(self.n / self.most_tasks) if self.profile.groups_blocks else 1
            unsplit = Split(math.ceil(self.n / min(size, self._most_blocks(1))))
        limit = max(unsplit.tasks, self.most_tasks) if unsplit else MOST_TASKS
        split = self.best(unsplit, (each for each in self._cold_candidates() if each.tasks <= limit), is_warm=False)
        if split is None:
            raise InvalidInput(
                f"To fit workers of {self.profile.memory_mb:,} MB, the job would need more than {MOST_TASKS:,} tasks. "
                "Redeploy with a larger MemorySize."
            )
        return split

    def best(self, unsplit: Split | None, candidates: Iterable[Split], *, is_warm: bool) -> Split | None:
        """Return `unsplit` unless a candidate is clearly faster, and then the cheapest that is nearly the fastest."""
        to_beat = math.inf
        if unsplit:
            seconds = self.seconds(unsplit, is_warm=is_warm)
            to_beat = min((1 - _LEAST_GAIN) * seconds, seconds - _LEAST_SAVING / (1 + is_warm))
        times = {each: self.seconds(each, is_warm=is_warm) for each in candidates} if to_beat > _START_SECONDS else {}
        if is_warm:
            few = {each: times[each] for each in times if each.tasks <= _MOST_READERS * each.panels}
            times = few if min(few.values(), default=math.inf) < to_beat else times
        limit = min(to_beat, (1 + _TOLERANCE) * min(times.values(), default=0))
        fast = [each for each, seconds in times.items() if seconds <= limit]
        return min(fast, key=lambda each: self.dollars(each, is_warm=is_warm), default=unsplit)

    def seconds(self, split: Split, *, is_warm: bool) -> float:
        """Return the mean wait for the answer, without the operand's upload."""
        results = self.n * (_RESULT_SECONDS + self.footprint.result_bytes(self.k) / _INTAKE_RATE)
        client = split.tasks * _TASK_SECONDS + split.panels * (_PANEL_SECONDS + results)
        waves = math.ceil(split.tasks / self.most_tasks)
        return waves * (_START_SECONDS + self._task_seconds(split, is_warm)) + client + self._delay_by_losses(split)

    def dollars(self, split: Split, *, is_warm: bool) -> float:
        reads = 0 if is_warm else self.n * split.panels * self._reads_per_block(split.panels)
        return job_dollars(
            self.prices,
            invocations=split.tasks,
            worker_seconds=split.tasks * self._task_seconds(split, is_warm),
            downloads=0,
            downloaded_bytes=self.n * split.panels * self.footprint.result_bytes(self.k),
            memory_mb=self.profile.memory_mb,
            architecture=self.profile.architecture,
            results_in_replies=self.profile.delivery == "reply",
            input_reads=split.tasks + reads,
            new_environments=is_warm * split.tasks / _CALLS,
            hits=is_warm * split.tasks,
        )["total"]

    def _reads_per_block(self, panels: int) -> int:
        height = rows_per_block(self.footprint.shape[0], self.k)
        return _requests(panels, height, self.panel_bytes(1), self.reads_ranges)

    def _delay_by_losses(self, split: Split) -> float:
        """Return the mean delay that splitting adds, since every one of the panels must decode."""
        tasks, covered = split.tasks // split.panels, self.spare // split.blocks_each(self.n)
        chance, decodes = (1 - _LOSS_CHANCE) ** tasks, 0.0
        for lost in range(min(covered, tasks) + 1):
            decodes += chance
            chance *= (tasks - lost) / (lost + 1) * _LOSS_CHANCE / (1 - _LOSS_CHANCE)
        return (decodes - decodes**split.panels) * (_NEW_WORKER_SECONDS + self._task_seconds(split, is_warm=False))

    def _cold_candidates(self) -> Iterator[Split]:
        for panels in self.panel_counts():
            if self.in_panels(panels).fits(self.k, self.profile.memory_mb):
                fewest = math.ceil(self.n / min(self._most_blocks(panels), blocks_to_lose_two(self.n, self.spare)))
                most = max(fewest, min(self.n, self.most_tasks // panels))
                counts = {min(most, fewest << power) for power in range(most.bit_length() + 1)}
                yield from (Split(count * panels, panels) for count in sorted(counts))

    def _most_blocks(self, panels: int) -> int:
        by_memory = self.in_panels(panels).most_blocks(self.k, self.profile.memory_mb)
        return max(1, min(self.blocks_in_time(panels), by_memory))

    def _read_seconds(self, panels: int) -> float:
        requests = self._reads_per_block(panels)
        if self.reads_ranges and panels > 1:
            return self.panel_bytes(panels) / BYTES_PER_SECOND + math.ceil(requests / READERS) * _SECONDS_PER_READ
        return self.panel_bytes(1) / BYTES_PER_SECOND + requests * _SECONDS_PER_READ

    def _task_seconds(self, split: Split, is_warm: bool) -> float:
        footprint, size = self.footprint, self.panel_bytes(split.panels)
        products = size * footprint.result_row_bytes / footprint.dtype.itemsize**2
        each = max(size / _MULTIPLY_RATE, products / _PRODUCTS_PER_SECOND)
        each += footprint.result_bytes(self.k) / BYTES_PER_SECOND + (0 if is_warm else self._read_seconds(split.panels))
        return footprint.operand_bytes / split.panels / BYTES_PER_SECOND + split.blocks_each(self.n) * each


def reads_per_block(stored: StoredMatrix, panels: int) -> int:
    """Return how many requests fetch one panel of one block."""
    return _requests(panels, stored.block_shape[0], stored.block_bytes, PANEL_CHECKSUMS in stored.manifest.arrays)


def _requests(panels: int, height: int, block_bytes: int, reads_ranges: bool) -> int:
    return 1 if panels == 1 else height if reads_ranges else math.ceil(block_bytes / STREAM_BYTES)


def job_model(
    stored: StoredMatrix, profile: WorkerProfile, prices: Prices, row_bytes: int, operand_bytes: int, *, splits: bool
) -> JobModel:
    """Return the model of an operation that gives `row_bytes` for each row of a stored matrix."""
    footprint, code = Footprint(stored.shape, stored.dtype, row_bytes, operand_bytes), stored.codec
    reads_ranges = PANEL_CHECKSUMS in stored.manifest.arrays
    return JobModel(footprint, code.n, code.k, code.n - code.fewest_results, profile, prices, reads_ranges, splits)
