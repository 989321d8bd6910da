"""How URLs are reached: with retries over HTTP, and without credentials where an object store is public."""

import contextlib
from typing import Any

import fsspec

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_ANONYMOUS: dict[str, dict[str, Any]] = {"s3": {"anon": True}, "gs": {"token": "anon"}, "gcs": {"token": "anon"}}
_ATTEMPTS, _FIRST_WAIT = 6, 0.1  # seconds; each wait is twice the last
_CLIENTS = ("aiohttp", "botocore", "gcsfs")


def is_url(path: str) -> bool:
    return "://" in path


def storage_options(url: str) -> dict[str, Any]:
    """The options with which fsspec reads this URL. The clients of S3 and GCS retry by themselves."""
    protocol = url.partition("://")[0]
    if protocol in ("http", "https"):
        return {"get_client": _retrying_client}
    return _ANONYMOUS[protocol] if protocol in _ANONYMOUS and _is_public(url, _ANONYMOUS[protocol]) else {}


def file_system(url: str) -> tuple[Any, str]:
    """The file system to read a URL from, and the path within it."""
    return fsspec.url_to_fs(url, **storage_options(url))


def zarr_metadata(system: Any, path: str) -> str | None:
    """The path of a store's metadata; None if it is no zarr store."""
    markers = () if "?" in path else (f"{path.rstrip('/')}/{marker}" for marker in ZARR_MARKERS)
    return next(filter(system.exists, markers), None)


def is_network_error(error: BaseException | None) -> bool:
    own = type(error).__module__.startswith(_CLIENTS) or isinstance(error, ConnectionError | TimeoutError)
    return error is not None and (own or is_network_error(error.__cause__))


def _is_public(url: str, anonymous: dict[str, Any]) -> bool:
    """Asked first, since the search for credentials is slow where there are none, and stale ones are refused."""
    system, path = fsspec.url_to_fs(url, **anonymous)
    with contextlib.suppress(Exception):  # whatever the answer was, credentials may get a better one
        return bool(system.glob(path) if "*" in path else zarr_metadata(system, path) or system.exists(path))
    return False


async def _retrying_client(**options: Any) -> Any:
    import aiohttp
    from aiohttp_retry import ExponentialRetry, RetryClient

    # Every status from 500 up is retried too.
    rule = ExponentialRetry(_ATTEMPTS, _FIRST_WAIT, statuses={408, 429}, exceptions={aiohttp.ServerDisconnectedError})
    return RetryClient(aiohttp.ClientSession(**options), retry_options=rule)
