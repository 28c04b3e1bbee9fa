"""Error replies in each service's own format."""

import json
from datetime import timedelta
from xml.sax.saxutils import escape

from offline._http import Reply
from offline._requests import keys_to_delete


def error(service, status, code, message, **details):
    if service == "lambda":
        body = json.dumps({"Type": "User", "message": message, **details})
        return Reply(status, body.encode(), {"x-amzn-errortype": code})
    body = f"<Error><Code>{code}</Code><Message>{escape(message)}</Message></Error>"
    return Reply(status, (body if service == "s3" else f"<ErrorResponse>{body}</ErrorResponse>").encode())


def denied(request, call):
    if request.operation == "DeleteObjects":
        return _keys_denied(keys_to_delete(call))
    code = "AccessDeniedException" if request.service == "lambda" else "AccessDenied"
    action = "InvokeFunction" if request.operation == "Invoke" else request.operation
    return error(request.service, 403, code, f"User is not authorized to perform: {request.service}:{action}")


def kms_denied():
    """S3 gives the code of any other denial. Its message names KMS today, but has not always: that case is `denied`."""
    message = "User is not authorized to perform: kms:Decrypt on the resource associated with this ciphertext"
    return error("s3", 403, "AccessDenied", message)


def inactive(code):
    status = 502 if code == "ResourceNotReadyException" else 409
    state = "Failed" if "Failed" in code else "Inactive" if "Deleted" in code else "Pending"
    return error("lambda", status, code, f"The function is currently in the following state: {state}")


def _keys_denied(keys):
    """DeleteObjects succeeds even so, and reports each key."""
    entry = "<Error><Key>{}</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
    return Reply(200, f"<DeleteResult>{''.join(entry.format(escape(key)) for key in keys)}</DeleteResult>".encode())


def throttled(service, reason="FunctionInvocationRateLimitExceeded"):
    if service == "lambda":
        return error(service, 429, "TooManyRequestsException", "Rate Exceeded.", Reason=reason)
    if service == "s3":
        return error(service, 503, "SlowDown", "Please reduce your request rate.")
    return error(service, 400, "Throttling", "Rate exceeded")


def internal(service):
    code = "ServiceException" if service == "lambda" else "InternalError"
    return error(service, 500, code, "We encountered an internal error.")


def expired(service):
    if service == "s3":
        return error(service, 400, "ExpiredToken", "The provided token has expired.")
    code = "ExpiredTokenException" if service == "lambda" else "ExpiredToken"
    return error(service, 403, code, "The security token included in the request is expired")


def skewed(service, signed, now):
    if service == "s3":
        message = "The difference between the request time and the current time is too large."
        return error(service, 403, "RequestTimeTooSkewed", message)
    behind = signed < now
    limit = now + timedelta(minutes=-5 if behind else 5)
    signed, limit, now = (f"{moment:%Y%m%dT%H%M%SZ}" for moment in (signed, limit, now))
    if behind:
        message = f"Signature expired: {signed} is now earlier than {limit} ({now} - 5 min.)"
    else:
        message = f"Signature not yet current: {signed} is still later than {limit} ({now} + 5 min.)"
    return error(service, 403, "InvalidSignatureException" if service == "lambda" else "SignatureDoesNotMatch", message)


def precondition_failed():
    return error("s3", 412, "PreconditionFailed", "At least one of the pre-conditions did not hold")


def moved(region):
    reply = error("s3", 301, "PermanentRedirect", "The bucket must be addressed using the specified endpoint.")
    reply.headers["x-amz-bucket-region"] = region
    return reply
