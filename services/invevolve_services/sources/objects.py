"""Download one object from S3, Google Cloud Storage, Azure or a signed link."""

import os
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import IO, Any

import httpx

from invevolve.errors import InputError
from invevolve.tables import limits

_TIMEOUT_SECONDS = 60
_RETRIES: Any = {"max_retries": 3, "retry_timeout": timedelta(seconds=_TIMEOUT_SECONDS)}


def download(url: str, settings: Mapping[str, str], file: IO[bytes]) -> None:
    size = 0
    for chunk in _link(url) if url.lower().startswith("http") else _object(url, settings):
        size += len(chunk)
        limits.check_limit("the object", size, limits.MAX_BYTES, "bytes")
        file.write(chunk)


def _link(url: str) -> Iterator[bytes]:
    try:
        with httpx.stream("GET", url, timeout=_TIMEOUT_SECONDS) as response:
            if response.status_code != httpx.codes.OK:
                raise InputError(f"the server answered {response.status_code}")
            yield from response.iter_bytes()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InputError(f"cannot be fetched: {error or type(error).__name__}") from None


def _object(url: str, settings: Mapping[str, str]) -> Iterator[bytes]:
    from obstore.exceptions import BaseError
    from obstore.store import from_url

    scheme, _, address = url.partition("://")
    bucket, _, key = address.partition("/")
    if not key or key.endswith("/"):
        raise InputError("name one object, as in s3://bucket/feeds/sales.csv")
    config: Any = {name.lower(): value for name, value in settings.items()}
    # The library's own limit is on the whole download, which a large table would pass.
    client: Any = {"timeout": timedelta(hours=1), "read_timeout": f"{_TIMEOUT_SECONDS}s"}
    allow_http = config.pop("aws_allow_http", os.environ.get("AWS_ALLOW_HTTP", ""))
    client["allow_http"] = allow_http.lower() == "true"
    try:
        store = from_url(
            f"{scheme.lower()}://{bucket}",
            config=config,
            client_options=client,
            retry_config=_RETRIES,
        )
        found = store.get(key)
        limits.check_limit("the object", found.meta["size"], limits.MAX_BYTES, "bytes")
        yield from map(bytes, found.stream())
    except FileNotFoundError:
        raise InputError("there is no such object") from None
    except BaseError as error:
        # What follows may be the store's reply, which repeats the key's id and the signature.
        cause = str(error).partition("\n")[0].partition("<")[0]
        raise InputError(f"cannot be fetched: {cause.strip(' :')}") from None
