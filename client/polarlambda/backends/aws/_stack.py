"""From a stack's name to its bucket and function, and AWS's refusals put into words."""

import contextlib
from collections.abc import Iterator
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError, NoRegionError, ProfileNotFound

from polarlambda.backends.aws._credentials import keep_signed
from polarlambda.notices import warn
from polarlambda_core import InvalidInput, JobFailed
from polarlambda_core.s3 import client_config, error_code, http_status, is_waking, retrying, signing_fix

REDEPLOY = "run `sam build && sam deploy` from a clone of the same version as this client"


@contextlib.contextmanager
def explained(action: str, target: str) -> Iterator[None]:
    """Turn botocore's errors into ours, which name the action, its target and the fix."""
    try:
        yield
    except NoCredentialsError as error:
        raise JobFailed("No AWS credentials were found. Run `aws configure`, or set AWS_PROFILE.") from error
    except NoRegionError as error:
        raise InvalidInput("No AWS region is set. Run `aws configure`, or set AWS_DEFAULT_REGION.") from error
    except ProfileNotFound as error:
        raise InvalidInput(f"{error}. `aws configure list-profiles` shows the ones you have.") from error
    except (BotoCoreError, ClientError) as error:
        if signing := signing_fix(error):
            fix = signing
        elif http_status(error) == 403 or error_code(error).startswith("AccessDenied"):
            fix = "Attach the policy in the stack's ClientPolicyArn output to your user or role."
        elif http_status(error) == 404:
            fix = "Check the name and the region, or deploy with `sam build && sam deploy --guided`."
        elif is_waking(error):
            fix = "Lambda is still waking the function after a long idle time. Try again in a few minutes."
        elif http_status(error) == 409:
            fix = f"Lambda will not run the function until it is updated. Change a parameter or code, and {REDEPLOY}."
        elif http_status(error) == 429:
            fix = "Other work is using the account's Lambda concurrency; try later, or raise the quota."
        else:
            fix = "Check the network, your credentials, the region and any AWS_ENDPOINT_URL setting."
        raise JobFailed(f"{action} on {target} failed: {str(error).rstrip('.')}. {fix}") from error


def announce_waking(function: str, error: Exception, announced: set[str]) -> None:
    """Warn that a wait begins if the error says that the function is waking, unless it is among `announced`."""
    if is_waking(error) and function not in announced:
        announced.add(function)
        warn(f"Lambda is waking {function}, which has been idle for a long time. That can take a few minutes.")


def connect(session: Any, service: str, *, connections: int, read_timeout: float) -> Any:
    """Return a boto3 client that leaves retries to us, and renews expired credentials."""
    try:
        client = session.client(service, config=client_config(connections=connections, read_timeout=read_timeout))
    except ValueError as error:
        raise InvalidInput(
            f"{error}. Check the region, and any setting of AWS_ENDPOINT_URL or AWS_CREDENTIAL_EXPIRATION."
        ) from error
    keep_signed(client, session)
    return client


def stack_outputs(session: Any, stack: str) -> dict[str, str]:
    with explained("cloudformation:DescribeStacks", f"the stack {stack}"):
        cloudformation = connect(session, "cloudformation", connections=1, read_timeout=15)
        try:
            description = retrying(lambda: cloudformation.describe_stacks(StackName=stack))["Stacks"][0]
        except ClientError as error:
            if error_code(error) != "ValidationError":
                raise
            raise InvalidInput(
                f"There is no stack named {stack!r} in {cloudformation.meta.region_name}. Check the name and the "
                "region, or deploy it with `sam build && sam deploy --guided`."
            ) from error
        finally:
            cloudformation.close()
    outputs = {output["OutputKey"]: output["OutputValue"] for output in description.get("Outputs", ())}
    if not {"BucketName", "FunctionName"} <= set(outputs):
        raise InvalidInput(
            f"The stack {stack!r} ({description.get('StackStatus')}) lacks the outputs BucketName and FunctionName. "
            "Wait for its deployment to finish, or name a stack made from polarlambda's template.yaml."
        )
    return outputs
