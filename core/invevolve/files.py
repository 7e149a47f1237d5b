"""File names made from users' text, and files that are replaced whole or not at all."""

import hashlib
import os
import re
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from invevolve.errors import InputError

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A safe stem for each name, distinct even where letter case is ignored.

    >>> file_stems(["00123", "../tea"])
    {'00123': '00123', '../tea': 'tea-bd56b5b1e4'}
    """
    names = list(names)
    folded = Counter(name.lower() for name in names)
    stems = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
        if stem != name or not stem or folded[name.lower()] > 1 or _RESERVED.match(stem):
            digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:10]
            stem = f"{stem or 'sku'}-{digest}"
        stems[name] = stem
    return stems


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft to write to. It takes the place of `path` once it is whole and on the disk."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    with writing_to(path):
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def replace_file(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
