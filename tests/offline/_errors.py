"""Error replies in each service's own format."""

import json
from xml.sax.saxutils import escape

from offline._http import Reply


def error(service, status, code, message, **details):
    if service == "lambda":
        body = json.dumps({"Type": "User", "message": message, **details})
        return Reply(status, body.encode(), {"x-amzn-errortype": code})
    body = f"<Error><Code>{code}</Code><Message>{escape(message)}</Message></Error>"
    return Reply(status, (body if service == "s3" else f"<ErrorResponse>{body}</ErrorResponse>").encode())


def denied(request):
    code = "AccessDeniedException" if request.service == "lambda" else "AccessDenied"
    action = "InvokeFunction" if request.operation == "Invoke" else request.operation
    return error(request.service, 403, code, f"User is not authorized to perform: {request.service}:{action}")


def keys_denied(keys):
    """DeleteObjects succeeds even so, and reports each key."""
    entry = "<Error><Key>{}</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
    return Reply(200, f"<DeleteResult>{''.join(entry.format(escape(key)) for key in keys)}</DeleteResult>".encode())


def throttled(service, reason="FunctionInvocationRateLimitExceeded"):
    if service == "lambda":
        return error(service, 429, "TooManyRequestsException", "Rate Exceeded.", Reason=reason)
    if service == "s3":
        return error(service, 503, "SlowDown", "Please reduce your request rate.")
    return error(service, 400, "Throttling", "Rate exceeded")
