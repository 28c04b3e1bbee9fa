"""Running a pass in this process: for the local backend, and for a source that only the client can read."""

import collections
import contextlib
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future

import numpy as np

from polarlambda.encoding._pass import Executor, Pass, Reply, Written
from polarlambda.encoding._tiling import IN_THREADS, ON_LAMBDA, PLAIN_IN_THREADS, Limits, rows_to_buffer
from polarlambda.jobs import Session
from polarlambda.sources import InMemory
from polarlambda_core.arrays import one_blas_thread
from polarlambda_core.protocol import most_panels, needs_panel_checksums, panel_checksums
from polarlambda_core.storage import ArrayWriter, FolderStore, Store, disk_errors
from polarlambda_worker.encoding import VERSIONS, Kind, Step, StepContext, encode_tile, read_tile, run_step
from polarlambda_worker.sources import Source

# One tile is read while another is encoded and a third is written.
_TILES_AHEAD = 2


class ThreadExecutor(Executor):
    is_remote = False

    def __init__(self, session: Session, source: Source | None) -> None:
        super().__init__(session)
        is_plain = source is not None and (isinstance(source.array, InMemory) or source.array.file_order is not None)
        sizes = PLAIN_IN_THREADS if is_plain else IN_THREADS
        # The blocks of a stack are read from S3, where a request costs far more than on a disk.
        request = (ON_LAMBDA if session.backend.aws_session and source is None else sizes).request
        memory_mb = session.backend.profile().memory_mb
        self.limits = Limits(sizes.tile, request, memory_mb, max(VERSIONS), is_remote=False)
        self.preflight = source.array.preflight() if source else {}

    @contextlib.contextmanager
    def work_store(self) -> Iterator[Store]:
        if self.session.backend.aws_session is None:
            yield self.session.backend.store
            return
        with disk_errors("a temporary folder"):
            folder = tempfile.TemporaryDirectory(prefix="polarlambda-", ignore_cleanup_errors=True)
        with folder:
            yield FolderStore(folder.name)

    def prepare(self, run: Pass) -> None:
        """Do nothing: threads can run any plan."""

    def execute(self, run: Pass, steps: Sequence[Step]) -> list[Reply]:
        ended, before = [], run.steps_done

        def take(step: Step) -> Reply:
            with self._counted():
                if step.kind is Kind.PREFLIGHT and step.source:
                    reply = step.source.array.preflight()
                else:
                    reply = run_step(_context(run), step.kind, step.index, lambda: not run.staged.progress.is_stopped)
            ended.append(step)
            return reply

        def show_progress() -> None:
            run.steps_done = before + len(ended)
            run.show_progress()

        return run.staged.wait_for([run.staged.step_threads.submit(take, step) for step in steps], show_progress)

    def stream(self, run: Pass) -> Written:
        """Do the work of MIX, MERGE and GATHER at once, by appending each tile's cells straight to the outputs."""
        plan, staged = run.plan, run.staged
        writers = [staged.writer(name, (plan.down.height, plan.columns), np.dtype(plan.dtype)) for name in plan.outputs]
        size, sent_before = len(writers) * plan.down.height * plan.columns * plan.itemsize, staged.progress.sent
        encoding: collections.deque[Future[list[np.ndarray]]] = collections.deque()
        writing: list[Future[None]] = []
        are_whole: list[bool] = []
        of_panels = (
            np.zeros((plan.code.n, most_panels(plan.columns)), np.uint64)
            if needs_panel_checksums(plan.columns)
            else None
        )
        adding, threads = threading.Lock(), self.session.backend.transfer_threads

        def show_progress() -> None:
            run.show_progress(plan.tiles * (staged.progress.sent - sent_before) / size)

        def encode(index: int, read: Callable[[], np.ndarray]) -> list[np.ndarray]:
            with self._counted(), np.errstate(all="ignore"):
                statistics, cells = encode_tile(context := _context(run), index, read)
                staged.progress.require_running()
                context.pass_on(Kind.MIX, index, statistics)
                if of_panels is not None:
                    tile, coded = plan.tile(index), np.stack(cells[: plan.code.n])
                    sums = panel_checksums(coded, tile.down.start, tile.across.start, plan.columns)
                    with adding:
                        np.add(of_panels, sums, out=of_panels)
            are_whole.append(context.reply["is_whole"])
            return cells

        def write_until(remaining: int) -> None:
            while len(encoding) > remaining:
                (cells,) = staged.wait_for([encoding.popleft()], show_progress)
                staged.wait_for(writing, show_progress)
                # A share for each thread, since a future for each of a thousand small cells costs more than its write.
                writing[:] = [
                    staged.transfers.submit(_write_cells, writers[first::threads], cells[first::threads])
                    for first in range(min(threads, len(writers)))
                ]

        for index, values in _tiles_in_storage_order(run):
            # Popping hands the tile over, so that only `encode_tile` holds it.
            encoding.append(staged.step_threads.submit(encode, index, [values].pop))
            del values
            write_until(_TILES_AHEAD - 1)
        write_until(0)
        staged.wait_for(writing, show_progress)
        run.steps_done += plan.tiles
        return Written([writer.crc32 for writer in writers], of_panels, all(are_whole))

    @contextlib.contextmanager
    def _counted(self) -> Iterator[None]:
        began = time.perf_counter()
        # With a step for each core, threads inside BLAS would only get in the others' way.
        with one_blas_thread():
            yield
        self.metrics.add(steps=1, invocations=1, answers=1, seconds=time.perf_counter() - began)


def _write_cells(writers: list[ArrayWriter], cells: list[np.ndarray]) -> None:
    for writer, cell in zip(writers, cells, strict=True):
        writer.write(cell)


def _context(run: Pass) -> StepContext:
    return StepContext(run.plan, run.source, run.staged.store, run.staged.work_store, run.codecs, run.summary)


def _tiles_in_storage_order(run: Pass) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each tile with its index. Rows of chunks that several tiles share are read once, and kept meanwhile."""
    plan, source = run.plan, run.source
    step = rows_to_buffer(source) if source and plan.panels == 1 and not plan.copy else None
    held, top = np.empty((0, plan.columns)), 0

    # A function, since a variable of the generator would keep each tile alive after it has been handed over.
    def buffered(source: Source, rows: slice, step: int) -> np.ndarray:
        nonlocal held, top
        values = np.empty((rows.stop - rows.start, plan.columns), source.dtype)
        filled = len(held[rows.start - top : rows.stop - top])
        values[:filled] = held[rows.start - top : rows.stop - top]
        if filled < len(values):
            del held
            top = rows.start + filled
            held = source.read(slice(top, min(-(-rows.stop // step) * step, plan.rows)), slice(0, plan.columns))
            values[filled:] = held[: len(values) - filled]
        return values

    for index in (panel * plan.bands + band for band in range(plan.bands) for panel in range(plan.panels)):
        yield (
            index,
            buffered(source, plan.tile(index).rows, step) if source and step else read_tile(_context(run), index),
        )
