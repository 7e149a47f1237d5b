"""Read a request's body within its limits: JSON, or a form whose files go to a temporary folder."""

import json
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import anyio
from grpc import StatusCode
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Message

from invevolve.errors import InputError
from invevolve_services.errors import BusyError
from invevolve_services.http.refusals import HttpError
from invevolve_services.limits import MAX_MESSAGE_BYTES, MAX_UPLOAD_BYTES, MIB

JSON, FORM = "application/json", "multipart/form-data"
_BYTES_AT_ONCE = 4 * MAX_UPLOAD_BYTES
_MOST_FILES, _MOST_FIELDS = 8, 100
_RECEIVING_SECONDS = 600


@dataclass(frozen=True)
class Upload:
    """The table readers open it by its path and name it, in messages, as the sender did."""

    name: str
    path: Path

    def __str__(self) -> str:
        return self.name

    def __fspath__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class Body:
    """Either a JSON `document`, or a form's `texts` and `files`."""

    document: Any = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    files: dict[str, Upload] = field(default_factory=dict)
    is_form: bool = False


class Bodies:
    def __init__(self) -> None:
        self._reserved = 0

    @asynccontextmanager
    async def read(self, request: Request, accepted: tuple[str, ...]) -> AsyncIterator[Body]:
        kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        is_empty = request.headers.get("content-length", "0") == "0"
        if not accepted or (is_empty and "transfer-encoding" not in request.headers):
            yield Body()
        elif kind not in accepted:
            message = f"Content-Type: must be {' or '.join(accepted)}"
            raise HttpError(StatusCode.INVALID_ARGUMENT, message, 415)
        elif kind == JSON:
            yield Body(_parsed(await _limited(request, MAX_MESSAGE_BYTES).body()))
        else:
            limited = _limited(request, MAX_UPLOAD_BYTES)
            size = int(request.headers.get("content-length", MAX_UPLOAD_BYTES))
            if self._reserved + size > _BYTES_AT_ONCE:
                raise BusyError("too many uploads are under way; try again")
            self._reserved += size
            try:
                with tempfile.TemporaryDirectory(prefix="invevolve-") as folder:
                    yield await _form(limited, Path(folder))
            finally:
                self._reserved -= size


def _limited(request: Request, limit: int) -> Request:
    """A body that declares too great a length is refused before any of it is read."""
    message = f"body: is over the limit of {limit // MIB:,} MiB; compress a table, or split it"
    too_large = HttpError(StatusCode.INVALID_ARGUMENT, message, 413)
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    limit = int(request.headers.get("content-length", limit))
    size, deadline = 0, anyio.current_time() + _RECEIVING_SECONDS

    async def receive() -> Message:
        nonlocal size
        with anyio.CancelScope(deadline=deadline):
            part = await request.receive()
            if (size := size + len(part.get("body", b""))) > limit:
                raise too_large
            return part
        raise HttpError(StatusCode.INVALID_ARGUMENT, "body: took too long to arrive", 408)

    return Request(request.scope, receive)


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"body: is not JSON: {error}") from None


async def _form(request: Request, folder: Path) -> Body:
    try:
        form = await request.form(max_files=_MOST_FILES, max_fields=_MOST_FIELDS)
    except (HTTPException, ValueError) as error:
        raise InputError(f"body: is not a form: {getattr(error, 'detail', error)}") from None
    body = Body(is_form=True)
    try:
        for at, (name, value) in enumerate(form.multi_items()):
            if name in body.texts or name in body.files:
                raise InputError(f"{name!r:.80}: is given twice")
            if isinstance(value, UploadFile):
                shown = "".join(filter(str.isprintable, value.filename or ""))[:80] or name
                body.files[name] = Upload(shown, folder / str(at))
                await anyio.to_thread.run_sync(_save, value, body.files[name].path)
            else:
                body.texts[name] = value
    finally:
        await form.close()
    return body


def _save(upload: UploadFile, path: Path) -> None:
    with path.open("wb") as file:
        shutil.copyfileobj(upload.file, file)
