"""Replays in machine code."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.compiler.kept import is_compiled, kernel_for
from invevolve.compiler.kernel import Kernel
from invevolve.compiler.values import Kind, Unsupported
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING, Input
from invevolve.replay.simulation.policy_kernel import Slot, policy_kernel
from invevolve.shop.compiled_step import common_terms, kind_of_shop
from invevolve.shop.scenario import Scenario

_NO_BOOK = np.empty((1, 0))


class CompiledPolicy:
    """Raises `Unsupported` if the policy cannot be compiled. `parameters` says which are whole.

    If `wide`, it tries several sets of values at once where it can. The results are the same.
    If `brief`, its code is for any supply terms, and so slower to run and seldom compiled again.
    """

    def __init__(
        self,
        policy: Policy,
        cohort: Cohort,
        inputs: Mapping[str, Input],
        parameters: Mapping[str, bool],
        wide: bool = False,
        brief: bool = False,
    ) -> None:
        slots = tuple(
            Slot(name, i.shape, _kind(i.whole), i.offsets is not None, i.scale is not None, i.cover)
            for name, i in inputs.items()
        )
        shop = kind_of_shop(cohort, policy.reads(EXPIRING))
        common = (*(() if brief else common_terms(cohort)), *shop)
        self._key = policy.source, slots, tuple(parameters.items()), common
        self._build = partial(policy_kernel, policy, slots, parameters, common)
        self._kernel = self._first_choice(wide)
        self._tables = {
            f"{part}:{name}": table
            for name, given in inputs.items()
            for part in ("table", "offsets", "scale")
            if (table := getattr(given, part)) is not None
        }

    @property
    def is_wide(self) -> bool:
        return self._kernel.lanes > 1

    def costs(
        self, scenario: Scenario, places: Ints, values: Floats, pool: Executor | None
    ) -> Floats:
        """The cost of SKU `places[j]` under each of `values[j]`; NaN where the code bailed out."""
        costs = self._run(self._kernel, scenario, places, values, _NO_BOOK, pool)
        jobs, points = np.isnan(costs).nonzero()
        if len(jobs) and (narrow := self._second_choice()):
            alone = values[jobs, points, None]
            again = self._run(narrow, scenario, places[jobs], alone, _NO_BOOK, pool)
            costs[jobs, points] = again[:, 0]
        return costs

    def orders(
        self, scenario: Scenario, values: Floats, pool: Executor | None
    ) -> tuple[Floats, Ints]:
        """Every SKU's orders, and the places at which the code bailed out."""
        book, places = scenario.order_book(), np.arange(len(values))
        costs = self._run(self._kernel, scenario, places, values[:, None], book, pool)
        if np.isnan(costs).any() and (narrow := self._second_choice()):
            costs = self._run(narrow, scenario, places, values[:, None], book, pool)
        return book[:, scenario.memory :], np.flatnonzero(np.isnan(costs))

    def _compiled(self, wide: bool) -> Kernel:
        return kernel_for((*self._key, wide), partial(self._build, wide))

    def _first_choice(self, wide: bool) -> Kernel:
        """Even for a single replay, a wide kernel at hand beats compiling a narrow one."""
        if wide or (is_compiled((*self._key, True)) and not is_compiled((*self._key, False))):
            with suppress(Unsupported, RecursionError):
                return self._compiled(wide=True)
        return self._compiled(wide=False)

    def _second_choice(self) -> Kernel | None:
        """Lanes bail out together, so the narrow kernel says which of them had to."""
        with suppress(Unsupported):
            return self._compiled(wide=False) if self.is_wide else None
        return None

    def _run(
        self,
        kernel: Kernel,
        scenario: Scenario,
        places: Ints,
        values: Floats,
        book: Floats,
        pool: Executor | None,
    ) -> Floats:
        count, points, size = values.shape
        each = -(-points // kernel.lanes)
        if points % kernel.lanes:  # spare lanes repeat the last point
            values = values[:, np.minimum(np.arange(each * kernel.lanes), points - 1)]
        by_job = values.reshape(count * each, kernel.lanes, size).transpose(0, 2, 1)
        tables = {
            **scenario.tables,
            **self._tables,
            "places": np.repeat(places.astype(float), each)[:, None],
            "values": np.ascontiguousarray(by_job, float).reshape(
                count * each, size * kernel.lanes
            ),
            "book": book,
        }
        costs = kernel.run(tables, count * each, pool, scenario.scratch_size)
        return costs.reshape(count, each * kernel.lanes)[:, :points]


def _kind(is_whole: bool) -> Kind:
    return Kind.INT if is_whole else Kind.FLOAT
