"""Redirects, Retry-After and proxies, against servers on loopback."""

import base64
import http.server
import os
import socket
import ssl
import threading
from contextlib import ExitStack
from datetime import datetime
from email.utils import formatdate
from ipaddress import ip_address
from types import SimpleNamespace

import pytest
import urllib3
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tailpipe.errors import InputError
from tailpipe.io.formats import download

CONTENT = b"a,b\n1,2\n"
CREDENTIALS = "Basic " + base64.b64encode(b"me:hush").decode()
NOW = 1_700_000_000


class Handler(http.server.BaseHTTPRequestHandler):
    """Gives the server's `answers` in turn, each a status and headers, and records its `requests`."""

    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        self.server.cookies.append(self.headers["Cookie"])
        status, headers = self.server.answers.pop(0)
        self.send_response(status, "hush")
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if status == 200:
            self.wfile.write(CONTENT)

    do_CONNECT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """Record the pauses instead of making them, stop the clock, and leave the machine's proxies out."""
    taken = []
    clock = SimpleNamespace(sleep=taken.append, time=lambda: NOW, monotonic=lambda: 0)
    for module in (download, urllib3.util.retry):
        monkeypatch.setattr(module, "time", clock)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "*")
    return taken


@pytest.fixture
def serve():
    """Provide a function that starts a server with the given answers."""
    with ExitStack() as stack:

        def serve(*answers, tls=None):
            server = stack.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Handler))
            if tls:
                server.socket = tls.wrap_socket(server.socket, server_side=True)
            server.answers, server.requests, server.cookies = list(answers), [], []
            server.host = f"127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            stack.callback(server.shutdown)
            return server

        yield serve


@pytest.fixture
def closed_port():
    """Provide an address on loopback that refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{closed.getsockname()[1]}"


def failure(url):
    with pytest.raises(InputError) as caught:
        download.download(url)
    assert "hush" not in str(caught.value)
    return str(caught.value)


def use_proxy(monkeypatch, host):
    monkeypatch.delenv("no_proxy")
    for name in ("http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://me:hush@{host}")


def test_credentials_follow_a_redirect_within_their_origin_only(serve):
    other = serve((302, {"Location": "/d"}), (200, {}))
    own = serve((301, {"Location": "/b"}), (307, {"Location": f"http://{other.host}/c"}))
    assert download.download(f"http://me:hush@{own.host}/a") == CONTENT
    assert own.requests == [("/a", CREDENTIALS), ("/b", CREDENTIALS)]
    assert other.requests == [("/c", None), ("/d", None)]


def test_a_cookie_follows_a_redirect_to_its_own_host_only_and_is_not_kept(serve):
    other = serve((200, {}))
    away = {"Location": f"http://localhost:{other.server_port}/c"}
    own = serve((302, {"Location": "/b", "Set-Cookie": "session=1"}), (302, away), (200, {}))
    for _ in range(2):
        assert download.download(f"http://{own.host}/a") == CONTENT
    assert (own.cookies, other.cookies) == ([None, "session=1", None], [None])


@pytest.fixture
def certificate(tmp_path):
    """Write a self-signed certificate for loopback with its key, and return the file and a server's TLS context."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, datetime(2020, 1, 1), datetime(2120, 1, 1))
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem, path = serialization.Encoding.PEM, tmp_path / "server.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return path, context


def test_a_certificate_is_trusted_only_if_the_system_trusts_it(serve, certificate, monkeypatch):
    path, context = certificate
    server = serve((200, {}), tls=context)
    assert "certificate verify failed" in failure(f"https://{server.host}/?key=hush")
    monkeypatch.setenv("SSL_CERT_FILE", str(path))
    assert download.download(f"https://{server.host}/") == CONTENT


def test_credentials_never_follow_a_redirect_from_https_to_http(serve, certificate, monkeypatch):
    path, context = certificate
    monkeypatch.setenv("SSL_CERT_FILE", str(path))
    plain = serve((200, {}))
    secure = serve((302, {"Location": f"http://{plain.host}/b"}), tls=context)
    assert download.download(f"https://me:hush@{secure.host}/a") == CONTENT
    assert (secure.requests, plain.requests) == ([("/a", CREDENTIALS)], [("/b", None)])


def test_no_library_logs_a_secret_as_a_warning(closed_port, pauses, caplog):
    assert "refused" in failure(f"http://me:hush@{closed_port}/p.csv?key=hush")
    assert (pauses, "hush" in caplog.text) == ([0, 2], False)


def test_a_download_past_the_size_limit_is_refused_before_it_is_read(serve):
    server = serve((200, {"Content-Length": str(2**33)}))
    assert "limit of 4 GiB" in failure(f"http://{server.host}/")


@pytest.mark.parametrize(
    ("header", "pause"),
    [("7", 7), (formatdate(NOW + 40, usegmt=True), 40), (formatdate(NOW - 40, usegmt=True), 0), ("soon", 0)],
)
def test_retry_after_sets_the_pause(serve, pauses, header, pause):
    server = serve((429, {"Retry-After": header}), (200, {}))
    assert download.download(f"http://{server.host}/") == CONTENT
    assert pauses == [pause]


def test_a_long_retry_after_is_passed_on_to_the_user(serve, pauses):
    server = serve((503, {"Retry-After": "3600"}))
    assert "503 Service Unavailable); try again in 3,600 s" in failure(f"http://{server.host}/?key=hush")
    assert (pauses, len(server.requests)) == ([], 1)


@pytest.mark.parametrize(
    ("scheme", "status", "attempts", "cause"),
    [
        ("https", 403, 1, "(the proxy answered 403 Forbidden); check https_proxy"),
        ("https", 407, 1, "(the proxy answered 407 Proxy Authentication Required); check https_proxy"),
        ("https", 502, 3, "(the proxy answered 502 Bad Gateway)"),
        ("http", 407, 1, "(the proxy answered 407 Proxy Authentication Required)"),
        ("http", 403, 1, "(the server or the proxy answered 403 Forbidden)"),
    ],
)
def test_a_proxys_refusal_is_named(serve, closed_port, monkeypatch, scheme, status, attempts, cause):
    proxy = serve(*[(status, {})] * 3)
    use_proxy(monkeypatch, proxy.host)
    assert cause in failure(f"{scheme}://{closed_port}/p.csv?key=hush")
    assert len(proxy.requests) == attempts


def test_a_proxy_that_is_down_is_named(serve, closed_port, monkeypatch):
    assert "proxy" not in failure(f"http://{closed_port}/")
    use_proxy(monkeypatch, closed_port)
    assert "through a proxy: " in failure(f"http://{serve().host}/")
