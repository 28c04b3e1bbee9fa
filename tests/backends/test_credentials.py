"""Credentials that expire, refresh or come from `aws login`, and a clock that is wrong."""

import hashlib
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from botocore.credentials import RefreshableCredentials
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from polarlambda import Client, PolarCode, PolarLambdaError
from polarlambda.backends.aws._credentials import frozen, renew
from stage import MATRIX, X, right_report

CODE = PolarCode(4, 3)
RENEW = "invalid or have expired; renew them"


def in_hours(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%SZ")


def connect(cloud, session=None, delivery="auto"):
    return Client.aws(bucket=cloud.bucket, function=cloud.function, session=session, delivery=delivery, timeout=60)


def refreshing(cloud, keys):
    """A session that takes the next of `keys` at each refresh."""

    def fetch():
        return {"access_key": next(keys), "secret_key": "testing", "token": "t", "expiry_time": in_hours(5)}

    session = cloud.session()
    session._session._credentials = RefreshableCredentials.create_from_metadata(fetch(), fetch, "test")
    return session


def trouble_of_doctor(run, cloud):
    checks = run(f"doctor --stack {cloud.stack} --json", 1)["checks"]
    return next(check["detail"] for check in checks if check["status"] == "failed")


def test_every_service_gets_new_credentials_when_it_calls_them_expired(stack_cloud, delivery):
    cloud, session = stack_cloud, refreshing(stack_cloud, (f"key{number}" for number in range(99)))

    def expire():
        cloud.expire(frozen(session).access_key)

    expire()
    with Client.aws(cloud.stack, session=session, delivery=delivery, timeout=60) as client:
        expire()
        client.encode(MATRIX, code=CODE)
        expire()
        client.encode(MATRIX, code=CODE)
        A = client.encode(MATRIX, code=CODE, name="a")
        expire()
        right_report(A)
        expire()
    # In the first client, the job's clean-up in the background could be the request that is refused.
    with Client.aws(cloud.stack, session=session, delivery=delivery, timeout=60) as client:
        expire()
        assert client._store.exists("matrices/a/manifest.json")
    refused = {request.operation for request in cloud.requests() if request.status in (400, 403)}
    assert refused >= {"DescribeStacks", "Invoke", "PutObject", "HeadObject"}
    assert frozen(session).access_key == "key6"
    assert cloud.keys("scratch/") == []


@pytest.mark.parametrize(("keys", "renewed"), [("abc", True), ("aab", False)])
def test_many_refusals_cause_one_refresh(cloud, keys, renewed):
    source = iter(keys)
    session = refreshing(cloud, source)
    rejected = frozen(session)
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: renew(session, rejected), range(40))) == {renewed}
    assert list(source) == [keys[2]]


def test_credentials_that_cannot_refresh(cloud, delivery):
    with pytest.warns(UserWarning, match="could not be removed"), connect(cloud, cloud.session(), delivery) as client:
        A = client.encode(MATRIX, code=CODE)
        cloud.expire()
        for use in (lambda: A @ X, client.names, lambda: client.encode(MATRIX, code=CODE)):
            with pytest.raises(PolarLambdaError, match=RENEW):
                use()


def test_the_environments_credentials_run_out_in_mid_program(cloud, delivery):
    # So near their end, botocore reads the environment again for every request.
    os.environ["AWS_CREDENTIAL_EXPIRATION"] = in_hours(0.1)  # The cloud restores the environment.
    with pytest.warns(UserWarning, match="could not be removed"), connect(cloud, None, delivery) as client:
        A = client.encode(MATRIX, code=CODE)
        os.environ["AWS_CREDENTIAL_EXPIRATION"] = in_hours(-1)
        for use in (lambda: A @ X, client.names, lambda: client.encode(MATRIX, code=CODE)):
            with pytest.raises(PolarLambdaError, match=RENEW):
                use()


@pytest.mark.parametrize(
    ("expiry", "fix"), [("2020-01-01T00:00:00Z", RENEW), ("2020-01-01", RENEW), ("soon", "AWS_CREDENTIAL_EXPIRATION")]
)
def test_doctor_with_a_past_or_malformed_expiry(run, stack_cloud, expiry, fix):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_CREDENTIAL_EXPIRATION", expiry)
        assert fix in trouble_of_doctor(run, stack_cloud)


def test_doctor_says_that_it_is_the_clock(run, stack_cloud):
    stack_cloud.skew_clock(7 * 60)
    assert "clock is 7 minutes behind" in trouble_of_doctor(run, stack_cloud)


def test_each_kind_of_request_says_that_it_is_the_clock(cloud, delivery):
    with connect(cloud, cloud.session(), delivery) as client:
        A = client.encode(MATRIX, code=CODE)
        cloud.skew_clock(-6 * 60)
        with pytest.raises(PolarLambdaError, match="clock is 6 minutes ahead"):
            A @ X
        cloud.skew_clock(-3 * 3600)
        for use in (client.names, lambda: client._store.exists("scratch/a")):
            with pytest.raises(PolarLambdaError, match=r"clock is 3\.0 hours ahead"):
                use()
        cloud.heal()


@pytest.fixture
def signin():
    """AWS's sign-in service: it hands out the key `refreshed`, until `ended` is set."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            server.proofs.append(self.headers["DPoP"])
            token = {"accessKeyId": "refreshed", "secretAccessKey": "testing", "sessionToken": "t"}
            reply = {"accessToken": token, "tokenType": "aws_sigv4", "expiresIn": 3000, "refreshToken": "next"}
            body = json.dumps({"error": "TOKEN_EXPIRED", "message": "Expired"} if server.ended else reply).encode()
            self.send_response(401 if server.ended else 200)
            if server.ended:
                self.send_header("x-amzn-ErrorType", "AccessDeniedException")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.proofs, server.ended = [], False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def log_in(cloud, signin, tmp_path):
    """Leaves what `aws login` does, with credentials that last so many hours."""
    user = "arn:aws:iam::123456789012:user/test"
    private_key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )

    def log_in(hours):
        keys = {"accessKeyId": "cached", "secretAccessKey": "testing", "sessionToken": "t", "accountId": "123456789012"}
        token = {"accessToken": keys | {"expiresAt": in_hours(hours)}, "dpopKey": private_key.decode()}
        cache = tmp_path / f"{hashlib.sha256(user.encode()).hexdigest()}.json"
        cache.write_text(json.dumps(token | {"refreshToken": "first", "clientId": "test"}))

    (tmp_path / "config").write_text(f"[default]\nlogin_session = {user}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_ACCESS_KEY_ID")
        patch.delenv("AWS_SECRET_ACCESS_KEY")
        patch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        patch.setenv("AWS_LOGIN_CACHE_DIRECTORY", str(tmp_path))
        patch.setenv("AWS_ENDPOINT_URL_SIGNIN", f"http://127.0.0.1:{signin.server_port}")
        yield log_in


@pytest.mark.parametrize(("hours", "key", "refreshes"), [(5, "cached", 0), (-1, "refreshed", 1)])
def test_credentials_from_aws_login(cloud, signin, log_in, hours, key, refreshes):
    log_in(hours)
    with connect(cloud) as client:
        right_report(client.encode(MATRIX, code=CODE))
    assert {request.access_key for request in cloud.requests(caller="client")} == {key}
    assert len(signin.proofs) == refreshes and all(signin.proofs)


def test_a_login_that_has_ended(cloud, signin, log_in):
    log_in(-1)
    signin.ended = True
    with pytest.raises(PolarLambdaError, match=f"aws login.*{RENEW}"), connect(cloud) as client:
        client.encode(MATRIX, code=CODE)
