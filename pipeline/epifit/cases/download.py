"""One HTTP download, with time-outs, bounded retries and a progress bar."""

import time
from http import HTTPStatus

import requests
from urllib3.exceptions import ReadTimeoutError

from epifit.cases.limits import check_limit
from epifit.errors import InputError
from epifit.progress import progress

ATTEMPTS = 4
FIRST_WAIT = 0.5
LONGEST_WAIT = 10.0
TIMEOUT = (10.0, 20.0)  # seconds to connect, and between two pieces of the body
_PASSING = {408, 429, 500, 502, 503, 504}
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


def download(url: str, validators: dict[str, str]) -> tuple[bytes | None, dict[str, str]]:
    """The body, or None if `validators` still match, and the headers with which to ask next time."""
    for attempt in range(ATTEMPTS):
        wait = FIRST_WAIT * 2**attempt
        try:
            with requests.get(url, headers=validators, stream=True, timeout=TIMEOUT) as response:
                if response.status_code == HTTPStatus.NOT_MODIFIED and validators:
                    return None, validators
                if response.status_code == HTTPStatus.OK:
                    return _body(url, response), _validators(response)
                cause = f"the server answered {response.status_code} {response.reason}"
                if response.status_code not in _PASSING:
                    break
                if (asked := response.headers.get("Retry-After", "")).isdecimal():
                    wait = float(asked)
        except InputError:
            raise
        except requests.exceptions.SSLError:
            cause = "no secure connection could be made; the server's certificate may have expired"
        except requests.exceptions.ChunkedEncodingError:
            cause = "the file was cut off before its end"
        except (requests.Timeout, requests.ConnectionError) as error:
            # Once the body has begun, requests reports a time-out as a failed connection.
            late = isinstance(error, requests.Timeout) or isinstance(error.__context__, ReadTimeoutError)
            cause = "the server did not answer in time" if late else "the connection failed"
        except (requests.RequestException, ValueError) as error:  # a malformed address, or a redirect to one
            cause = str(error).rstrip(".")
            break
        if attempt + 1 < ATTEMPTS:
            time.sleep(min(wait, LONGEST_WAIT))
    raise InputError(f"Cannot download {url}: {cause}. Check the address, try later, or pass --data FILE.")


def _validators(response: requests.Response) -> dict[str, str]:
    # A date has whole seconds only, and misses a second change within one; a tag is safer where there is one.
    for given, asked in _VALIDATORS.items():
        value = response.headers.get(given)
        if value and value != response.headers.get("Date"):
            return {asked: value}
    return {}


def _body(url: str, response: requests.Response) -> bytes:
    length = response.headers.get("Content-Length", "")
    total = int(length) if length.isdecimal() else None
    check_limit(url, "bytes", total or 0)
    body = bytearray()
    with progress(f"Downloading {url.rsplit('/')[-1]}", total) as advance:
        for piece in response.iter_content(1 << 16):
            body += piece
            check_limit(url, "bytes", len(body))
            advance(len(piece))
    return bytes(body)
