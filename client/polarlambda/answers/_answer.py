"""How the workers' results become the checked answer."""

from collections.abc import Mapping

import numpy as np

from polarlambda.answers._dry_run import DryRun
from polarlambda.answers._estimate import ErrorEstimate
from polarlambda_core import Damaged, InvalidInput, JobFailed, Missing
from polarlambda_core.coding import Decoder
from polarlambda_core.operations import Computation, apply_to_rows
from polarlambda_core.stored import StoredMatrix


class Answer:
    """Decodes a job's results, verifies them and undoes the row scaling. Making it does the dry run."""

    def __init__(self, stored: StoredMatrix, operation: Computation, *, verify: bool) -> None:
        self._stored, self._operation, self._verify = stored, operation, verify
        self._dry_run = DryRun(stored, operation)
        self.row_shape, self.dtype = self._dry_run.row_shape, self._dry_run.dtype
        self.estimated_error: float | None = None
        """A bound on the absolute error of any entry, once the answer is assembled."""
        self.warnings: list[str] = []
        """The reasons why the assembled answer may mislead."""

    def reliable_results(self) -> dict[int, np.ndarray]:
        """Compute the results of the blocks that the code leaves to the client."""
        function, parameters = self._operation.function, self._operation.parameters
        try:
            blocks = self._stored.reliable_blocks
        except (Damaged, Missing) as error:
            raise JobFailed(f"{error} No worker can replace a reliable block: encode the matrix again.") from None
        return {block: apply_to_rows(function, rows.copy(), parameters) for block, rows in blocks.items()}

    def assemble(
        self, decoder: Decoder, results: Mapping[int, np.ndarray], known: Mapping[int, np.ndarray]
    ) -> np.ndarray:
        """Return the (rows, ...) answer, from the results of coded blocks and the `known` ones of reliable blocks."""
        stored, dry_run = self._stored, self._dry_run
        blocks, accuracy = stored.codec.apply(decoder, results, known, dry_run.dtype)
        answer = stored.rows_of(blocks)
        if self._verify:
            dry_run.freivalds_check(answer, accuracy)
        estimate = ErrorEstimate(stored, self._operation, dry_run, accuracy)
        is_mixed = decoder.solve is not None or bool(known)
        doubts = [estimate.underflow(), estimate.swamping(answer) if is_mixed else None] if answer.size else []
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
