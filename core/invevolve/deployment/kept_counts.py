"""The stock that `order` was given, kept for later orders and epochs.

In a folder each run writes a file of its own, so runs need no lock, and damage costs one run's.
"""

import re
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.files import replacing, writing_to
from invevolve.stockouts.counts import Counts
from invevolve.stockouts.flags import COUNTED
from invevolve.stockouts.marking import marked
from invevolve.wording import listed

_NAME = re.compile(r"[-0-9]{10}_[0-9]+_[0-9a-f]+\.counts")


class KeptCounts:
    """Under `counts/` in an output folder, or in memory where there is none.

    Those in memory are lost to the next epoch, unless the caller has them `handed_on`.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder.absolute() / "counts"
        self._memory: dict[str, bytes] = {}
        self.handed_on = folder is not None

    def mark(self, history: SalesHistory) -> SalesHistory:
        """The sales with the stock-outs that these counts show."""
        unread: list[str] = []
        history = marked(history, (counts for _, counts in self._read("", unread)))
        warnings = list(history.warnings)
        if unread:
            warnings.append(
                f"stock counts in {self._folder} cannot be read, so they mark no stock-outs: "
                f"{listed(unread, 3)}; restore or delete them"
            )
        if COUNTED in history.features and not self.handed_on:
            warnings.append(
                "the stock-outs that these orders revealed are held only in memory: give the next "
                "evolve this result as previous, or use a folder, or orders will shrink"
            )
        return replace(history, warnings=tuple(warnings))

    def keep(self, counts: Counts, overrule: bool = True) -> list[str]:
        """They `overrule` that date's earlier counts, or only add to them. Returns any warning."""
        if not counts.skus:
            return []
        earlier = dict(self._read(str(counts.today), []))
        if earlier and not overrule:
            *others, last = earlier.values()
            counts = last.over([counts, *others])
        # A clock that was set back must not put this run before an earlier one.
        stamp = max([time.time_ns(), *(int(name.split("_")[1]) + 1 for name in earlier)])
        try:
            self._write(f"{counts.today}_{stamp:020d}_{uuid.uuid4().hex[:8]}.counts", counts)
        except InputError as error:
            return [
                f"today's stock was not kept: {error}. Until it is, orders shrink over the months "
                "unless the sales table marks stock-outs"
            ]
        for name, old in earlier.items():
            if set(old.skus) <= set(counts.skus):
                self._delete(name)
        return []

    def _read(self, prefix: str, unread: list[str]) -> Iterator[tuple[str, Counts]]:
        """One at a time, since a year of a large catalogue's would fill the memory."""
        folder = self._folder
        try:
            files = folder.iterdir() if folder and folder.exists() else ()
            names = sorted([*self._memory, *(path.name for path in files)])
        except OSError:
            unread.append("the whole folder")
            return
        for name in names:
            if name.startswith(prefix) and _NAME.fullmatch(name):
                try:
                    packed = (folder / name).read_bytes() if folder else self._memory[name]
                    yield name, Counts.unpack(packed)
                except (FileNotFoundError, KeyError):
                    continue  # another run has just replaced it
                except (OSError, InputError):
                    unread.append(name)

    def _write(self, name: str, counts: Counts) -> None:
        if self._folder is None:
            self._memory[name] = counts.pack()
            return
        with writing_to(self._folder):
            self._folder.mkdir(exist_ok=True)
        with replacing(self._folder / name) as file:
            file.write(counts.pack())

    def _delete(self, name: str) -> None:
        self._memory.pop(name, None)
        if self._folder:
            with suppress(OSError):
                (self._folder / name).unlink()
