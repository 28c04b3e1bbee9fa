"""How the workers' results become the checked answer."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from polarlambda.answers._dry_run import DryRun, dry_run, largest_column
from polarlambda.answers._estimate import ErrorEstimate
from polarlambda.answers._freivalds import freivalds_check
from polarlambda_core import Damaged, InvalidInput, JobFailed, Missing
from polarlambda_core.arrays import in_double, real_columns, same_precision
from polarlambda_core.coding import Accuracy, Decoder
from polarlambda_core.operations import Computation, apply_to_rows
from polarlambda_core.stored import StoredMatrix

Results = Mapping[int, np.ndarray]

# For an operand with more values, the dry run overlaps the tasks. That is safe: a product's dry run cannot fail.
_LONGEST_QUICK_DRY_RUN = 1 << 15


class Answer:
    """Decodes a job's results, adds up its panels, verifies the sum and undoes the row scaling."""

    def __init__(self, stored: StoredMatrix, operation: Computation, *, verify: bool) -> None:
        """Raise InvalidInput if the operation does not suit the matrix."""
        operation.require_fit(stored.shape)
        self._stored, self._operation, self._verify = stored, operation, verify
        is_deferred = operation.splits and stored.shape[1] * math.prod(operation.row_shape) > _LONGEST_QUICK_DRY_RUN
        self.has_work = is_deferred or len(stored.codec.reliable) > 0
        """Whether the client must call `prepare` while the tasks run."""
        if is_deferred:
            self.row_shape, dtype = operation.row_shape, np.result_type(stored.dtype, *operation.parameters.values())
        else:
            self.row_shape, dtype = self._dry_run.expected.shape[1:], self._dry_run.expected.dtype
        self.dtype = same_precision(stored.dtype, is_complex=dtype.kind == "c")
        self.estimated_error: float | None = None
        """A bound on the absolute error of any entry, once the answer is assembled."""
        self.warnings: list[str] = []
        """The reasons why the assembled answer may mislead."""

    @cached_property
    def _dry_run(self) -> DryRun:
        return dry_run(self._stored, self._operation)

    def prepare(self, panels: list[slice]) -> list[dict[int, np.ndarray]]:
        """Do the dry run, and return the results of the reliable blocks for each panel."""
        self._dry_run  # noqa: B018
        return [self.reliable_results(panel if len(panels) > 1 else None) for panel in panels]

    def reliable_results(self, panel: slice | None = None) -> dict[int, np.ndarray]:
        """Compute the results of the reliable blocks, which the code leaves to the client, for a panel or all."""
        operation = self._operation.for_panel(panel) if panel else self._operation
        try:
            blocks = self._stored.reliable_blocks
        except (Damaged, Missing) as error:
            raise JobFailed(f"{error} No worker can replace a reliable block: encode the matrix again.") from None
        return {
            block: apply_to_rows(operation.function, rows[:, panel or slice(None)].copy(), operation.parameters)
            for block, rows in blocks.items()
        }

    def assemble(self, panels: Iterable[tuple[Decoder, Results, Results]]) -> np.ndarray:
        """Return the (rows, ...) answer, from each panel's decoder, coded results and results of reliable blocks."""
        stored, panels = self._stored, list(panels)
        blocks, accuracy, term_size = self._decode(panels)
        answer = stored.rows_of(blocks)
        if self._verify:
            freivalds_check(stored, self._operation.name, self._dry_run, answer, accuracy, term_size)
        estimate = ErrorEstimate(stored, self._operation, self._dry_run, accuracy)
        is_mixed = any(decoder.solve is not None or known for decoder, _, known in panels)
        doubts = (
            [estimate.underflow(self.dtype), estimate.swamping(answer) if is_mixed else None] if answer.size else []
        )
        try:
            with np.errstate(over="raise", under="ignore"):
                stored.summary.unscale(answer, 0, self._operation.exponents)
        except FloatingPointError:
            raise InvalidInput(
                f"The answer is too large for {answer.dtype}, whose limit is {np.finfo(answer.dtype).max:.3g}. "
                "Scale the matrix or the operand down."
            ) from None
        estimate.round_proven(answer)
        self.estimated_error, self.warnings = estimate.bound, [doubt for doubt in doubts if doubt]
        return answer

    def _decode(self, panels: list[tuple[Decoder, Results, Results]]) -> tuple[np.ndarray, Accuracy, float]:
        """Return the decoded results summed over panels, the worst accuracy, and the size of that sum's terms."""
        cyclic = self._stored.layout.cyclic and len(panels) == 1
        decoded = (self._stored.codec.apply(*panel, self.dtype, cyclic=cyclic) for panel in panels)
        if len(panels) == 1:
            return *next(decoded), 0.0
        total, accuracy, size = np.zeros(()), Accuracy(0.0, 1.0), 0.0
        for blocks, each in decoded:
            total = total + in_double(blocks)
            accuracy = Accuracy(max(accuracy.rounding, each.rounding), max(accuracy.noise_gain, each.noise_gain))
            size = math.hypot(size, largest_column(real_columns(blocks, blocks.shape[0] * blocks.shape[1])))
        return total.astype(self.dtype, copy=False), accuracy, size
