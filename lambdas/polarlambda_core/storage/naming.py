"""Where things lie in the store. The template's policies and lifecycle rules follow these four prefixes."""

import re
import secrets
import time

NAMED = "matrices/"
SCRATCH = "scratch/"
JOBS = "jobs/"
RESULTS = "results/"

# No segment starts with a dot, so no key can climb out of its prefix or folder.
SEGMENT = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"
JOB = re.compile(rf"{SEGMENT}/{SEGMENT}")
BLOCK = re.compile(rf"(?:{NAMED}|{SCRATCH})(?:{SEGMENT}/){{1,6}}blocks/[0-9]{{5}}\.npy")
# A local root may hold a user's own `results` folder, so only names of this form are ever swept.
UNIQUE_ID = re.compile(r"([0-9]{10})-[0-9a-f]{16}")
WILDCARD = re.compile(r"[*?\[]")
_OUTCOME = re.compile(r"([0-9]{5})-([0-9]{1,3})\.(npy|error)")


def unique_id() -> str:
    """Return a new id. It starts with the time, so that leftovers show their age."""
    return f"{int(time.time()):010d}-{secrets.token_hex(8)}"


def job_prefix(job: str) -> str:
    return f"{JOBS}{job}/"


def open_marker(job: str) -> str:
    """Return the key of the object that exists for as long as someone is waiting for the job."""
    return f"{job_prefix(job)}open"


def results_prefix(job: str) -> str:
    return f"{RESULTS}{job}/"


def outcome(job: str, worker: int, attempt: int, *, failed: bool) -> str:
    return f"{results_prefix(job)}{worker:05d}-{attempt}.{'error' if failed else 'npy'}"


def parse_outcome(key: str) -> tuple[int, int, bool] | None:
    """Return the task and the attempt that wrote this key, and whether it failed."""
    match = _OUTCOME.fullmatch(key.rpartition("/")[2])
    return None if match is None else (int(match[1]), int(match[2]), match[3] == "error")
