"""What a pass needs from a stack."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol


class EncoderFunction(Protocol):
    """The Lambda function that runs the steps of passes."""

    slots: int
    """How many steps may run at once."""

    def start(self, event: dict[str, Any], wanted: Callable[[], bool]) -> Future[dict[str, Any]]:
        """Invoke it. Gives the step's reply, or Lost if none came, or JobFailed if Lambda refuses for good."""
