"""One HTTP download, with time-outs, bounded retries and a progress bar."""

import ssl
import zlib
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import requests
import truststore
from requests.adapters import HTTPAdapter
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError, ProtocolError, ReadTimeoutError
from urllib3.util import Retry

from epifit.cases.read.archives import unpack
from epifit.cases.read.limits import LIMITS, check_limit
from epifit.errors import DamagedError, InputError, without_secrets
from epifit.messages import tr
from epifit.runtime.progress import progress

ATTEMPTS = 4
FIRST_WAIT = 0.5
LONGEST_WAIT = 10.0
TIMEOUT = (10.0, 20.0)  # seconds to connect, and between two pieces of the body
_PASSING = {408, 429, 500, 502, 503, 504}
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class _Patience(Retry):
    def parse_retry_after(self, retry_after: str) -> float:
        with suppress(InvalidHeader):
            return min(super().parse_retry_after(retry_after), LONGEST_WAIT)
        return 0


class _SystemTrust(HTTPAdapter):
    """A ministry's proxy signs with a certificate that only the system's own store holds."""

    def init_poolmanager(self, *sizes: Any, **options: Any) -> None:
        super().init_poolmanager(*sizes, **options, ssl_context=truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        return super().proxy_manager_for(proxy, **options, ssl_context=truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def _session() -> requests.Session:
    (session := requests.Session()).mount("https://", _SystemTrust())
    return session


def download(url: str, validators: dict[str, str]) -> tuple[bytes | None, dict[str, str]]:
    """The body, or None if `validators` still match, and the headers with which to ask next time."""
    # Mounted on an adapter, a Retry would not see a body that is cut off, so it is driven from here.
    retry: Retry = _Patience(ATTEMPTS - 1, backoff_factor=FIRST_WAIT, backoff_max=LONGEST_WAIT)
    headers = {**validators, "Accept-Encoding": "gzip"}
    while True:
        answer = None
        try:
            with _session() as session, session.get(url, headers=headers, stream=True, timeout=TIMEOUT) as response:
                if response.status_code == HTTPStatus.NOT_MODIFIED and validators:
                    return None, validators
                if response.status_code == HTTPStatus.OK:
                    return _body(url, response), _validators(response)
                answer = response.raw
                cause = tr("read.server_answered", status_code=response.status_code, reason=response.reason)
                if response.status_code not in _PASSING:
                    break
        except InputError:
            raise
        except requests.exceptions.SSLError:
            cause = tr("read.insecure")
        except (requests.Timeout, ReadTimeoutError):
            cause = tr("read.timed_out")
        except requests.ConnectionError:
            cause = tr("read.connection_failed")
        except (requests.RequestException, ValueError):
            cause = tr("read.bad_address")
            break
        except (HTTPError, zlib.error):
            cause = tr("read.cut_off")
        try:
            retry = retry.increment()
        except MaxRetryError:
            break
        retry.sleep(answer)
    raise InputError(tr("read.cannot_download", url=url, cause=cause))


def _validators(response: requests.Response) -> dict[str, str]:
    # A date has whole seconds only, and misses a second change within one; a tag is safer where there is one.
    for given, asked in _VALIDATORS.items():
        value = response.headers.get(given)
        if value and value != response.headers.get("Date"):
            return {asked: value}
    return {}


def _body(url: str, response: requests.Response) -> bytes:
    """Compression is undone here, because urllib3 takes a compressed stream that stops early for a whole one."""
    length = response.headers.get("Content-Length", "")
    total = int(length) if length.isdecimal() else None
    check_limit(url, "bytes", total or 0)
    pieces = bytearray()
    with progress(tr("read.downloading", file=without_secrets(url).rsplit("/")[-1]), total) as advance:
        for piece in response.raw.stream(1 << 16, decode_content=False):
            pieces += piece
            check_limit(url, "bytes", len(pieces))
            advance(len(piece))
    body = bytes(pieces)
    if response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip", "deflate"):
        body = _inflated(url, body)
    try:
        unpack(url, body)
    except DamagedError:
        raise ProtocolError from None
    except InputError:
        pass  # reading the file will say what is wrong with it
    return body


def _inflated(url: str, body: bytes) -> bytes:
    whole = b""
    while body.strip(b"\0"):
        member = zlib.decompressobj(32 + zlib.MAX_WBITS)
        whole += member.decompress(body, LIMITS["bytes"] + 1)
        check_limit(url, "bytes", len(whole))
        if not member.eof:
            raise ProtocolError
        body = member.unused_data
    return whole
