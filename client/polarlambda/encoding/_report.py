"""What an encoding took, and the stored matrix that remembers it."""

import time
from dataclasses import asdict, dataclass
from typing import Any

from polarlambda.jobs import Session
from polarlambda_core.storage import Meter
from polarlambda_core.stored import StoredMatrix

_PLACES = {"lambda": "on Lambda", "local": "on this machine", "client": "through the client"}


@dataclass(frozen=True, kw_only=True)
class EncodingReport:
    """What an encoding took and cost. `A.encoding` and `A.T.encoding` each give one.

    Attributes
    ----------
    where : str
        Who did the work: `lambda`, the `local` backend, or the `client` of a stack.
    seconds, worker_seconds : float
        The wall time, and the sum over all attempts at steps.
    steps, invocations : int
        They differ by the attempts that were repeated. The client of a stack counts none.
    s3_reads, s3_writes : int
        Listings and copies cost the same as writes, and count as such. Retries and clean-up are left out.
    dollars : dict
        For `lambda`, `s3_requests`, `transfer`, and their `total`, by the client's `Prices`. Locally, it is what the
        same work would cost on AWS. Cold starts and transfer between Regions are left out.

    Examples
    --------
    >>> client.encode(np.eye(3)).encoding.where
    'local'
    """

    where: str
    seconds: float
    steps: int
    invocations: int
    worker_seconds: float
    s3_reads: int
    s3_writes: int
    dollars: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        steps = f"{self.steps:,} steps, {self.invocations:,} invocations, " if self.steps else ""
        return (
            f"Encoded {_PLACES[self.where]} in {self.seconds:.2f} s: {steps}{self.s3_reads:,} reads and "
            f"{self.s3_writes:,} writes, about ${self.dollars['total']:.2g}{' on AWS' * (self.where == 'local')}."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FreshMatrix(StoredMatrix):
    """A matrix that this client has just stored."""

    encoding: EncodingReport


class Metrics(Meter):
    """Adds up an encoding over all its passes. Besides requests, it counts steps, invocations, answers and seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.monotonic()

    def report(self, session: Session, memory_mb: int, *, is_remote: bool) -> EncodingReport:
        where = "lambda" if is_remote else "client" if session.backend.aws_session else "local"
        counts, prices, is_billed = self.counts, session.prices, where != "client"
        invocations = counts["invocations"] * is_billed
        # An attempt that never answered is billed too, and is taken to be like the others.
        seconds = counts["seconds"] * invocations / max(1, counts["answers"])
        is_arm = session.backend.profile().architecture == "arm64"
        gb_second = prices.gb_second_arm64 if is_arm else prices.gb_second_x86_64
        dollars = {
            "lambda": seconds * memory_mb / 1024 * gb_second + invocations * prices.invocation,
            "s3_requests": counts["reads"] * prices.s3_read + counts["writes"] * prices.s3_write,
            "transfer": counts["bytes_read"] * (where == "client") / 2**30 * prices.transfer_gb,
        }
        return EncodingReport(
            where=where,
            seconds=time.monotonic() - self._began,
            steps=counts["steps"] * is_billed,
            invocations=invocations,
            worker_seconds=seconds,
            s3_reads=counts["reads"],
            s3_writes=counts["writes"],
            dollars=dollars | {"total": sum(dollars.values())},
        )


def encoding_of(stored: StoredMatrix) -> EncodingReport | None:
    """Return what encoding it took, or None for a matrix that was opened."""
    return stored.encoding if isinstance(stored, FreshMatrix) else None
