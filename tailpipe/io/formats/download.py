"""Fetching an http(s) input. Passwords and query strings stay out of every message."""

import base64
import http.client
import re
import time
import urllib.error
import urllib.request
from urllib.parse import quote, unquote, urlsplit

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.io.limits import check_bytes

TIMEOUT_SECONDS = 30.0  # of silence
DEADLINE_SECONDS = 900.0  # for one attempt, however steadily it trickles
PAUSES_SECONDS = (0.5, 2.0)  # before each further attempt
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def public_name(url: str) -> str:
    """The URL without user info, query or fragment."""
    scheme, _, rest = url.partition("://")
    address = re.split("[?#]", rest)[0]
    if "@" in rest[len(address) :] and not re.match(r"([^/]*@)?[^/:]+(:\d+)?/", address):
        return f"{scheme}://..."  # the ? or # may lie inside a password
    return f"{scheme}://{address.rpartition('@')[2].partition(';')[0]}"


def download(url: str) -> bytes:
    for pause in (*PAUSES_SECONDS, None):
        try:
            return _fetch(url)
        except InputError:
            raise
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"the server answered {error.code} {http.client.responses.get(error.code, '')}".strip()
            if error.code not in PASSING_STATUSES:
                break
        except (ValueError, http.client.InvalidURL):
            cause = "the address is malformed"
            break
        except (OSError, http.client.HTTPException) as error:
            # Only the system's own words: an exception's text may repeat the address.
            reason = getattr(error, "reason", error)
            fallback = "it timed out" if isinstance(reason, TimeoutError) else "the transfer broke off"
            cause = getattr(reason, "strerror", None) or fallback
        if pause is not None:
            time.sleep(pause)
    raise InputError(f"it could not be fetched ({cause}); check the address, or download the file yourself")


def _fetch(url: str) -> bytes:
    parts = urlsplit(url)
    user, _, host = parts.netloc.rpartition("@")
    address = quote(parts._replace(netloc=host).geturl(), safe="%/:=&?~#+!$,;'@()*[]")
    request = urllib.request.Request(address, headers={"User-Agent": f"tailpipe/{__version__}"})
    if user:
        token = base64.b64encode(unquote(user if ":" in user else user + ":").encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    deadline = time.monotonic() + DEADLINE_SECONDS
    data = bytearray()
    with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
        promised = int(response.headers.get("Content-Length", 0))
        check_bytes(promised)
        while block := response.read1(2**20):
            data += block
            check_bytes(len(data))
            if time.monotonic() > deadline:
                raise TimeoutError
    if len(data) < promised:
        raise http.client.IncompleteRead(b"")
    return bytes(data)
