"""Reaching Lambda through awscrt as boto3 would: the same address, trusted certificates and proxy."""

import os
from concurrent.futures import Future
from io import BytesIO
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from awscrt import http, io
from botocore.httpsession import get_cert_path
from botocore.utils import get_environ_proxies

from polarlambda.backends.aws._botocore import ca_bundle
from polarlambda.backends.aws._signing import Headers, Signer
from polarlambda_core import __version__

_CONNECT_SECONDS = 10
# A dead peer shows within a minute, and NAT gateways, which drop idle flows, see traffic.
_KEEPALIVE_SECONDS, _KEEPALIVE_PROBES = 15, 3


class Unsupported(Exception):
    """boto3 has a setting that only its own HTTP client can follow."""


class Endpoint:
    """Makes connections and requests for the address of `client`, a boto3 client of Lambda that `session` made."""

    def __init__(self, session: Any, client: Any) -> None:
        url, config = urlsplit(client.meta.endpoint_url), client.meta.config
        if config.client_cert or config.proxies_config:
            raise Unsupported("boto3 is set up with client_cert or proxies_config")
        self._region, self._base_path = client.meta.region_name, url.path.rstrip("/")
        usual_port = 443 if url.scheme == "https" else 80
        self._address, self._port = url.hostname or "", url.port or usual_port
        self._host = url.netloc.rpartition("@")[2].removesuffix(f":{usual_port}")
        self._socket = io.SocketOptions()
        self._socket.connect_timeout_ms, self._socket.keep_alive = 1000 * _CONNECT_SECONDS, True
        self._socket.keep_alive_timeout_secs = self._socket.keep_alive_interval_secs = _KEEPALIVE_SECONDS
        self._socket.keep_alive_max_probes = _KEEPALIVE_PROBES
        self._bundle = os.path.expanduser(get_cert_path(ca_bundle(session) or True))
        self._tls = self._tls_for(self._address) if url.scheme == "https" else None
        proxies = get_environ_proxies(client.meta.endpoint_url) if config.proxies is None else config.proxies
        self._proxy = self._proxy_at(proxies[url.scheme]) if proxies.get(url.scheme) else None
        # One thread of our own: Python's share of the work cannot use more.
        loop = io.EventLoopGroup(1)
        self._bootstrap = io.ClientBootstrap(loop, io.DefaultHostResolver(loop))

    def connect(self) -> Future[http.HttpClientConnection]:
        return http.HttpClientConnection.new(
            self._address, self._port, self._bootstrap, self._socket, self._tls, self._proxy
        )

    def signer(self, credentials: Any) -> Signer:
        return Signer(credentials, self._region, self._host)

    def request(self, signer: Signer, method: str, path: str, headers: Headers, body: bytes) -> http.HttpRequest:
        path = self._base_path + path
        # Proxies may rewrite the user agent, so it is not signed.
        unsigned = [("content-length", str(len(body))), ("user-agent", f"polarlambda/{__version__}")]
        fields = http.HttpHeaders(signer.signed(method, path, headers, body) + unsigned)
        return http.HttpRequest(method, path, fields, BytesIO(body) if body else None)

    def invoke_request(
        self, signer: Signer, function: str, tenant: str | None, payload: bytes, kind: str = "RequestResponse"
    ) -> http.HttpRequest:
        path = f"/2015-03-31/functions/{quote(function, safe='')}/invocations"
        headers = [("x-amz-invocation-type", kind), *([("x-amz-tenant-id", tenant)] if tenant else ())]
        return self.request(signer, "POST", path, headers, payload)

    def _tls_for(self, name: str) -> io.TlsConnectionOptions:
        bundle, options = self._bundle, io.TlsContextOptions()
        try:
            options.override_default_trust_store_from_path(*(bundle, None) if os.path.isdir(bundle) else (None, bundle))
            tls = io.ClientTlsContext(options).new_connection_options()
        except (OSError, RuntimeError) as error:
            raise Unsupported(f"the certificates in {bundle} cannot be loaded: {error}") from error
        tls.set_server_name(name)
        return tls

    def _proxy_at(self, address: str) -> http.HttpProxyOptions:
        url = urlsplit(address if "://" in address else f"http://{address.removeprefix('//')}")
        if url.scheme not in ("http", "https") or not url.hostname:
            raise Unsupported(f"the proxy speaks {url.scheme}")
        is_secure = url.scheme == "https"
        proxy = http.HttpProxyOptions(url.hostname, url.port or (443 if is_secure else 80))
        if is_secure:
            proxy.tls_connection_options = self._tls_for(url.hostname)
        if url.username:
            proxy.auth_type = http.HttpProxyAuthenticationType.Basic
            proxy.auth_username, proxy.auth_password = unquote(url.username), unquote(url.password or "")
        return proxy
