"""Asking a deployment, through boto3, whether it can work."""

import json
import time
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError

from polarlambda.backends.aws._boto3_invoker import invoke
from polarlambda.backends.aws._call import Response
from polarlambda.backends.aws._stack import REDEPLOY, announce_waking, explained
from polarlambda.notices import log
from polarlambda_core import Damaged, InvalidInput, JobFailed, __version__
from polarlambda_core.arrays import unpack_json
from polarlambda_core.protocol import PROTOCOL
from polarlambda_core.s3 import retrying
from polarlambda_core.storage import naming


def check(client: Any, function: str, bucket: str) -> dict[str, Any]:
    """Return the worker's description of its stack. Raises, with the cause and the fix, if it cannot run jobs."""
    event = json.dumps({"protocol": PROTOCOL, "kind": "check", "job": f"{naming.unique_id()}/check"}).encode()
    announced: set[str] = set()

    def ask() -> Response:
        try:
            return invoke(client, function, event)
        except ClientError as error:
            announce_waking(function, error, announced)
            raise

    with explained("lambda:InvokeFunction", function):
        # No other request is under way to share a burst of throttles, so this one tries more often.
        body, failed = retrying(ask, pause=lambda seconds: time.sleep(seconds / 4))
    try:
        reply = unpack_json(body, "The reply")
    except Damaged:
        reply = {}
    worker = f"The worker {function}"
    if failed:
        raise JobFailed(
            f"{worker} cannot run: {reply.get('errorType', 'error')}: {reply.get('errorMessage', body[:200])}. "
            f"Its package may be incomplete or built for another platform; {REDEPLOY}."
        )
    if reply.get("protocol") != PROTOCOL or "now" not in reply:
        raise JobFailed(
            f"{worker} (version {reply.get('version', 'unknown')}) speaks protocol {reply.get('protocol')}, but "
            f"this client (version {__version__}) speaks protocol {PROTOCOL}. To redeploy it, {REDEPLOY}."
        )
    if reply["bucket"] != bucket:
        raise InvalidInput(f"{worker} uses the bucket {reply['bucket']}, not {bucket}. Pass that bucket, or the stack.")
    if reply["storage_problem"]:
        raise JobFailed(
            f"{worker} cannot use its bucket: {reply['storage_problem']}. Its role needs the permissions in "
            f"template.yaml; to restore them, {REDEPLOY}."
        )
    return reply


def concurrency_quota(client: Any) -> int | None:
    """Return how many workers can run at once: the account's quota, less what other functions have reserved."""
    try:
        limits = client.get_account_settings()["AccountLimit"]
        return int(limits.get("UnreservedConcurrentExecutions") or limits["ConcurrentExecutions"])
    except (BotoCoreError, ClientError, KeyError) as error:
        # Without it, Lambda's throttling sets the pace.
        log.info("Cannot read the concurrency quota: %s", error)
        return None
