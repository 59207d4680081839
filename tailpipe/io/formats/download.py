"""Download an input over http or https. No message contains a password or a query string."""

import http.client
import logging
import math
import re
import ssl
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import requests
import urllib3

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.io.limits import check_bytes

log = logging.getLogger("tailpipe")

TIMEOUT_SECONDS = 30.0  # an attempt fails after this long without any data
DEADLINE_SECONDS = 900.0  # an attempt fails after this long in total
LONGEST_PAUSE_SECONDS = 120  # if Retry-After asks for a longer pause, the download fails at once
RETRY = urllib3.Retry(total=2, backoff_factor=1, status_forcelist=(408, 429, 500, 502, 503, 504))


def public_name(url: str) -> str:
    """Return the URL without its user, password, query and fragment, so that it can be shown and stored."""
    scheme, _, rest = url.partition("://")
    address = re.split("[?#]", rest)[0]
    if "@" in rest[len(address) :] and not re.match(r"([^/]*@)?[^/:]+(:\d+)?/", address):
        return f"{scheme}://..."  # the ? or # may lie inside a password
    return f"{scheme}://{address.rpartition('@')[2].partition(';')[0]}"


def download(url: str) -> bytes:
    """Return the content at a URL, retrying after a temporary failure. Raise InputError if the download fails."""
    # Retry here, because the session's own retries skip a transfer that breaks off, and log the query string.
    retry = RETRY
    while True:
        try:
            return _fetch(url)
        except InputError:
            raise
        except ValueError:
            raise InputError("the address is malformed; check it, or download the file yourself") from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            status, pause = _status(error), _requested_pause(error)
            if not retry.total or (status and not retry.is_retry("GET", status)) or pause > LONGEST_PAUSE_SECONDS:
                raise _download_error(error, url) from None
        if pause:
            log.info("Waiting %d s, as the server of %s asks.", pause, public_name(url))
        retry = retry.increment("GET")
        time.sleep(max(pause, retry.get_backoff_time()))


class _SystemCertificates(requests.adapters.HTTPAdapter):
    """Also trusts the system's certificate authorities, which include a company's own. requests alone does not."""

    def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
        host, options = super().build_connection_pool_key_attributes(*args, **kwargs)
        return host, {**options, "ssl_context": ssl.create_default_context()}


def _fetch(url: str) -> bytes:
    """Make one attempt to download a URL, within the limits on time and size."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    user, _, password = map(unquote_to_bytes, login.partition(":"))
    deadline, data = time.monotonic() + DEADLINE_SECONDS, bytearray()
    with requests.Session() as session:
        session.mount("https://", _SystemCertificates())
        session.headers.update({"User-Agent": f"tailpipe/{__version__}", "Accept-Encoding": "identity"})
        session.auth = requests.auth.HTTPBasicAuth(user, password) if login else None
        with session.get(parts._replace(netloc=host).geturl(), timeout=TIMEOUT_SECONDS, stream=True) as response:
            response.raise_for_status()
            check_bytes(response.raw.length_remaining or 0)
            while block := response.raw.read1(2**20):
                data += block
                check_bytes(len(data))
                if time.monotonic() > deadline:
                    raise TimeoutError
    return bytes(data)


def _status(error: BaseException) -> int:
    """Return the HTTP status with which the server or a proxy refused the request, or 0 if neither answered."""
    if (response := getattr(error, "response", None)) is not None:
        return int(response.status_code)
    refusal = re.search(r"Tunnel connection failed: (\d+)", str(error))  # http.client has no field for this status
    return int(refusal[1]) if refusal else 0


def _requested_pause(error: BaseException) -> int:
    """Return the seconds in the Retry-After header of a temporary refusal, or 0 if there is no valid header."""
    response = getattr(error, "response", None)
    if response is not None and RETRY.is_retry("GET", response.status_code):
        with suppress(urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
            return math.ceil(RETRY.get_retry_after(response.raw) or 0)
    return 0


def _download_error(error: BaseException, url: str) -> InputError:
    """Describe a failed download without quoting the exception or the server, since either may repeat the address."""
    status, pause = _status(error), _requested_pause(error)
    by_proxy = status == 407 or isinstance(error, requests.exceptions.ProxyError)
    if status:
        # Over https a proxy only relays bytes, but over http the answer may be the proxy's.
        unsure = url.lower().startswith("http:") and "http" in requests.utils.get_environ_proxies(url)
        sender = "proxy" if by_proxy else "server or the proxy" if unsure else "server"
        cause = f"the {sender} answered {status} {http.client.responses.get(status, '')}".strip()
    else:
        while earlier := error.__cause__ or error.__context__:
            error = earlier
        fallback = "it timed out" if isinstance(error, TimeoutError) else "the transfer broke off"
        cause = ("through a proxy: " if by_proxy else "") + (getattr(error, "strerror", None) or fallback)
    suspect = "https_proxy, http_proxy and no_proxy" if by_proxy else "the address"
    cure = f"try again in {pause:,} s, as asked" if pause else f"check {suspect}, or download the file yourself"
    return InputError(f"the download failed ({cause}); {cure}")
