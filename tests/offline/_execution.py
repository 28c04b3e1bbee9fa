"""An invocation from the moment its turn has come: the handler, the fate, and the reply or failure record."""

import functools
import json
import traceback

from offline import _errors
from offline._fates import failure_payload, failure_record
from offline._http import Reply
from offline._loop import aside

REPLY_LIMIT = 6_291_556
_ENCODER_TIMEOUT = 900


class Serialized(dict):
    """A real worker's reply with its JSON made in advance, as each worker would on a core of its own."""

    def __init__(self, payload):
        super().__init__(payload)
        # Base64 needs no escapes, and json.dumps would take longer to look for them than the client takes to decode.
        self.body = json.dumps(payload | {"result": "?"}).encode()
        self.body = self.body.replace(b'"result": "?"', f'"result": "{payload["result"]}"'.encode())


class Execution:
    def __init__(self, functions, invocation):
        self._functions, self._invocation, self._fate = functions, invocation, invocation.fate
        self._timeout = _ENCODER_TIMEOUT if invocation.target.role == "encoder" else functions.timeout

    def begin(self):
        invocation, fail = self._invocation, self._fate.fail
        if fail == "age":
            self._end(True, None)
        elif fail:
            self._functions.runtime.wipe(invocation.environment)
            self._end(True, self._failure(fail))
        else:
            self._through(self._fate.event, invocation.event, self._run)

    def _run(self, event):
        functions, invocation = self._functions, self._invocation
        context = {
            "aws_request_id": invocation.request_id,
            "function_name": invocation.function,
            "function_version": "$LATEST",
            "invoked_function_arn": functions.arn_of(invocation.function),
            "memory_limit_in_mb": str(functions.memory_mb),  # A string on Lambda too.
            "tenant_id": invocation.tenant,
        }
        functions.runtime.run(invocation.environment, event, context, self._timeout, self._returned)

    def _returned(self, failed, payload):
        self._through(None if failed else self._fate.reply, payload, functools.partial(self._end, failed))

    def _through(self, hook, value, then):
        """Go on, on the loop, with what a test's function makes of `value`."""
        loop = self._functions.loop

        def consult():
            try:
                loop.later(0, then, hook(value))
            except Exception as error:
                traceback.print_exc()
                loop.later(0, self._end, True, {"errorType": type(error).__name__, "errorMessage": str(error)})

        if hook is None:
            loop.after(0, then, value)
        else:
            aside(consult)

    def _end(self, failed, payload):
        functions, invocation = self._functions, self._invocation
        body = payload.body if isinstance(payload, Serialized) else json.dumps(payload).encode()
        if len(body) > REPLY_LIMIT or (self._fate.damage == "oversize" and not invocation.asynchronous):
            failed, payload = True, self._failure("reply_size")
            body = json.dumps(payload).encode()
        invocation.payload = payload
        # The template gives only the ordinary worker a destination.
        if failed and invocation.asynchronous and invocation.target.role == "worker":
            arn = functions.arn_of(invocation.function)
            key, record = failure_record(arn, invocation.request_id, invocation.event, payload)
            functions.store.put(functions.failure_bucket, key, json.dumps(record).encode())
        with functions.changed:
            functions.queue.finish(invocation, "failed" if failed else "done")
            if not invocation.asynchronous:
                invocation.respond(self._reply(failed, body))

    def _reply(self, failed, body):
        if self._fate.fail == "age":
            return _errors.internal("lambda")
        headers = {"content-type": "application/json", "x-amzn-requestid": self._invocation.request_id}
        headers["x-amz-executed-version"] = "$LATEST"
        if failed:
            headers["x-amz-function-error"] = "Unhandled"
        return Reply(200, body, headers).damaged(self._fate.damage)

    def _failure(self, reason):
        return failure_payload(reason, self._invocation.request_id, self._timeout)
