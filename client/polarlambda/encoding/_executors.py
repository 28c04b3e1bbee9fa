"""Who runs the steps of a pass: the stack's encoder function if it can, and otherwise this machine's threads."""

from collections.abc import Callable
from typing import TypeVar

from polarlambda.encoding._in_threads import ThreadExecutor
from polarlambda.encoding._on_lambda import LambdaExecutor
from polarlambda.encoding._pass import Executor, Unavailable
from polarlambda.jobs import Session
from polarlambda.notices import warn
from polarlambda.planning import format_bytes
from polarlambda_worker.sources import Source

T = TypeVar("T")


def with_executor(
    session: Session, source: Source | None, what: str, download: int, upload: int, work: Callable[[Executor], T]
) -> T:
    """Return `work(executor)`, on Lambda if possible and else in threads. No `source` means a stored matrix.

    If Lambda raises Unavailable, the work starts again in threads. `what`, `download` and `upload` word the warning.
    """
    if session.backend.aws_session and (source is None or (source.shape[0] and source.to_event(slice(0, 1)))):
        try:
            return work(LambdaExecutor(session, source))
        except Unavailable as cause:
            dollars = download / 2**30 * session.prices.transfer_gb
            down = [f"downloads about {format_bytes(download)}, for which AWS bills ${dollars:,.2f}"] * bool(download)
            traffic = ", and ".join(down + [f"uploads {format_bytes(upload)}"] * bool(upload))
            warn(f"{what} through this machine, which is slower. It {traffic}. {cause}")
    return work(ThreadExecutor(session, source))
