"""All that a job knows of its tasks. Times are seconds since the job began, and results are counted in blocks.

Each panel decodes from its own results, so counts are arrays with an entry for each panel. Most jobs have one.
"""

import math
from enum import IntEnum

import numpy as np

from polarlambda.planning import MOST_ATTEMPTS


class Phase(IntEnum):
    """How far a task has come."""

    SENDING = 0
    RUNNING = 1
    LOST = 2
    """Its latest attempt failed, and another might not."""
    DEAD = 3
    """It has failed for good."""
    ARRIVED = 4
    """Its result is in the store."""
    STALLED = 5
    """Its download is so slow that a spare result is tried instead."""
    FETCHING = 6
    FETCHED = 7


class JobState:
    """Records the phase and times of each task, for the policy to read. Only the loop's thread changes it."""

    def __init__(
        self, order: np.ndarray, fewest: int, deadline: float, sizes: np.ndarray | None = None, panels: int = 1
    ) -> None:
        """`order` lists the tasks as they are invoked. `sizes` counts each one's blocks, and is 1 unless given."""
        tasks = len(order)
        self.order, self.deadline, self.panels = order, deadline, panels
        self.panel = np.arange(tasks) % panels
        """The panel of each task."""
        self.fewest = np.full(panels, fewest)
        """The fewest results from which the code could ever decode."""
        self.sizes = np.ones(tasks, np.int64) if sizes is None else sizes
        """How many results each task gives. A block that turns out to be damaged is taken off."""
        self.blocks = self.count(np.ones(tasks, bool))
        self.phase = np.full(tasks, Phase.SENDING, np.int64)
        self.attempts = np.zeros(tasks, np.int64)
        self.sent_at = np.full((tasks, MOST_ATTEMPTS), math.nan)
        self.arrived_at = np.full(tasks, math.nan)
        self.arrived_attempt = np.zeros(tasks, np.int64)
        self.fetch_began = np.zeros(tasks)
        self.last_fetched_at = self.longest_fetch = 0.0
        self.reasons: dict[int, str] = {}
        self.corrupt: set[int] = set()

        self.polls = True
        self.reports_losses = False
        """Whether a running task is known to be alive, as by its open connection."""
        self.reload_seconds = 0.0
        """How much longer a warm worker takes when it has lost its blocks."""
        self.awaits_client = False
        """Whether the client is still doing its own part: the dry run, or the results of reliable blocks."""
        self.outage: str | None = None
        """Why the workers cannot be heard just now."""
        self.outage_ended_at = -math.inf
        self.unsent_reason: str | None = None

        self.may_start = np.zeros(panels, bool)
        """Whether the marker and the panel's operands are stored, so that its tasks may start."""
        self.wanted = self.fewest.copy()
        """How many results to download before asking for more."""
        self.tested = np.zeros(panels, np.int64)
        """How many results were `selected` when they last failed to decode. 0 once that selection has changed."""
        self.decodes = np.zeros(panels, bool)
        self.chosen = np.zeros(tasks, bool)
        """The tasks whose results are known to decode their panel."""
        self.deaths_weighed = np.zeros(panels, np.int64)
        """The value of `deaths` when the surviving tasks were last tested for decodability."""
        self.hopeless_panel: int | None = None
        """A panel that has lost too many results for good."""

        self.polled_at = 0.0
        self.is_polling = False
        self.kills_checked_at: float | None = None
        self.is_checking_kills = False
        self.watched_until = 0.0
        """The latest time at which a poll or a result told the client how the tasks were doing."""
        self.poll_error: str | None = None

    @property
    def selected(self) -> np.ndarray:
        """The mask of the tasks whose results are in hand or on their way."""
        return self.phase >= Phase.FETCHING

    @property
    def needed(self) -> np.ndarray:
        """The fewest results that can decode, as far as is known."""
        return np.maximum(self.fewest, self.tested + 1)

    @property
    def deaths(self) -> np.ndarray:
        """How many results are lost for good."""
        return self.blocks - self.count(self.phase != Phase.DEAD)

    def count(self, tasks: np.ndarray) -> np.ndarray:
        """Return how many results these tasks give in each panel."""
        return np.bincount(self.panel[tasks], self.sizes[tasks], self.panels).astype(np.int64)

    def was_invoked(self, task: int, attempt: int) -> bool:
        """Return whether a key or a record in the store names an attempt that this job really made."""
        return 0 <= task < len(self.order) and 0 <= attempt < self.attempts[task]

    # The methods below read with `item`, since a NumPy scalar is slow to compare with an enum.

    def invoking(self, task: int) -> int:
        """Record that a new attempt is being sent, and return its number."""
        if self.phase.item(task) < Phase.DEAD:
            self.phase[task] = Phase.SENDING
        self.attempts[task] += 1
        return self.attempts.item(task) - 1

    def sent(self, task: int, attempt: int, now: float) -> None:
        self.sent_at[task, attempt] = now
        if self.phase.item(task) == Phase.SENDING and attempt == self.attempts[task] - 1:
            self.phase[task] = Phase.RUNNING

    def unsent(self, task: int, attempt: int) -> None:
        if self.phase.item(task) == Phase.RUNNING and attempt == self.attempts[task] - 1:
            self.phase[task] = Phase.SENDING

    def arrived(self, task: int, attempt: int, now: float) -> None:
        """Record that a task's result exists, and is ready to be downloaded."""
        self.watched_until = max(self.watched_until, now)
        if self.phase.item(task) < Phase.ARRIVED:
            self.phase[task], self.arrived_at[task], self.arrived_attempt[task] = Phase.ARRIVED, now, attempt

    def failed(self, task: int, attempt: int, reason: str, *, permanent: bool, corrupt: bool = False) -> None:
        is_stale = attempt < self.attempts[task] - 1 and not permanent
        if self.phase.item(task) >= Phase.DEAD or is_stale:
            return
        self.reasons[task] = reason
        if corrupt:
            self.corrupt.add(task)
        self.phase[task] = Phase.DEAD if permanent or self.attempts[task] >= MOST_ATTEMPTS else Phase.LOST

    def fetched(self, task: int, now: float) -> None:
        self.phase[task], self.last_fetched_at = Phase.FETCHED, now
        self.longest_fetch = max(self.longest_fetch, now - self.fetch_began[task])

    def fetch_failed(self, task: int, reason: str, *, permanent: bool, corrupt: bool) -> None:
        self.phase[task], self.arrived_at[task] = Phase.RUNNING, math.nan
        self.forget_selection(self.panel.item(task))
        self.failed(task, self.attempts.item(task) - 1, reason, permanent=permanent, corrupt=corrupt)

    def stalled(self) -> None:
        """Stop counting on the downloads that are under way."""
        fetching = self.phase == Phase.FETCHING
        self.phase[fetching] = Phase.STALLED
        for panel in np.unique(self.panel[fetching]).tolist():
            self.forget_selection(panel)

    def forget_selection(self, panel: int) -> None:
        self.decodes[panel], self.tested[panel], self.chosen[panel :: self.panels] = False, 0, False

    def fell_short(self, missing: int, panel: int = 0) -> None:
        """Record that a panel's selected results do not decode, and that about so many more are needed."""
        tested = self.tested[panel] = self.count(self.selected)[panel]
        # Ask for more the further we are beyond `fewest`, so that a bad pattern of losses costs few tests.
        self.wanted[panel] = tested + max(missing, (tested - self.fewest[panel]) // 8)
