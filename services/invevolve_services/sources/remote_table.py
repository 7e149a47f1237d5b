"""A URL that the table readers open as they would a file."""

import re
import tempfile
from collections.abc import Collection, Mapping
from typing import IO
from urllib.parse import unquote

from invevolve.errors import InputError, how_to_install

OBJECT_SCHEMES = ("s3", "gs", "az", "abfs", "abfss", "http", "https")
_SCHEME = re.compile(r"([a-z][a-z0-9]+)(\+\w+)?://", re.I)
_SECRET_VALUE = re.compile(r"(?:password|pwd|secret|token|key|sig\w*)=([^&;#]+)", re.I)


def is_url(text: str) -> bool:
    return bool(_SCHEME.match(text))


class RemoteTable:
    """Fetched into a temporary file when first opened, and printed without its credentials.

    A database URL carries its query, or a table's name, after `#`. `schemes` lists the kinds of
    source that are allowed, such as `("postgresql", "s3")`. `settings` configure an object store
    in place of the environment, under the names of its variables.

    >>> str(RemoteTable("postgresql://erp:hunter2@db:5432/shop#SELECT * FROM sales"))
    'postgresql://db:5432/shop'
    """

    def __init__(
        self,
        url: str,
        schemes: Collection[str] | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        self._url, self._settings = url, dict(settings or {})
        self._schemes = schemes
        self._file: IO[bytes] | None = None

    @property
    def scheme(self) -> str:
        """Without the driver: `mysql` for `mysql+pymysql://`."""
        scheme = match[1].lower() if (match := _SCHEME.match(self._url)) else ""
        return "postgresql" if scheme == "postgres" else scheme

    def __str__(self) -> str:
        return f"{self.scheme}://{self._parts()[1]}" if self.scheme else "the source"

    def __repr__(self) -> str:
        return f"RemoteTable({str(self)!r})"

    def __fspath__(self) -> str:
        if self._file is None:
            self._check_scheme()
            file = tempfile.NamedTemporaryFile(prefix="invevolve-")  # noqa: SIM115 - lives with self
            try:
                self._fetch(file)
                file.flush()
            except ImportError as error:
                raise InputError(
                    f"{self}: reading it needs the package {error.name}; for PostgreSQL and "
                    f"object stores: {how_to_install('sources')}"
                ) from None
            except InputError as error:
                raise InputError(f"{self}: {self._without_secrets(str(error))}") from None
            self._file = file
        return self._file.name

    def _check_scheme(self) -> None:
        if not self.scheme:
            raise InputError("a source must be a URL, such as s3://bucket/sales.csv")
        if self._schemes is not None and self.scheme not in self._schemes:
            allowed = ", ".join(self._schemes) or "none"
            raise InputError(f"{self.scheme}:// sources are not allowed here (allowed: {allowed})")

    def _fetch(self, file: IO[bytes]) -> None:
        if self.scheme in OBJECT_SCHEMES:
            from invevolve_services.sources.objects import download

            download(self._url, self._settings, file)
        else:
            from invevolve_services.sources.queries import run_query

            url, _, query = self._url.partition("#")
            run_query(url, query, file)

    def _parts(self) -> tuple[str, str]:
        """The user and password, and the place without any parameters."""
        address = self._url.partition("://")[2].partition("#")[0]
        # An @ in a parameter is no end of a password, though a ? in a password is no parameter.
        address = re.split(r"\?(?=[\w.-]+=)", address, maxsplit=1)[0]
        if self.scheme in OBJECT_SCHEMES and "@" not in address.partition("/")[0]:
            return "", address.partition("?")[0]
        login, _, place = address.rpartition("@")
        if not login and re.match(r"[^/\[]*:(?!\d+/)", place):
            return place, "..."  # cut short by a # in the password
        return login, place.partition("?")[0]

    def _without_secrets(self, message: str) -> str:
        password = self._parts()[0].partition(":")[2]
        settings = [v for name, v in self._settings.items() if _SECRET_VALUE.search(f"{name}={v}")]
        found = {password, *_SECRET_VALUE.findall(self._url), *settings}
        for secret in sorted({*found, *map(unquote, found)} - {""}, key=len, reverse=True):
            message = message.replace(secret, "***")
        return message
