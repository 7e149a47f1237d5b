"""Compiled policies against hand-written C for the same rules, on one core. Needs `cc`."""

import ctypes
import subprocess
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.forecasters.signals import signals_of
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.simulation.engine import Engine
from invevolve.search.proposers.recipe import Recipe
from invevolve.search.proposers.rendering import render
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock

DAYS = 200_000
TERMS = Terms(lead_time=5, holding_cost=1, lost_sale_cost=10)


def compare(
    name: str, source: str, values: dict[str, float], cohort: Cohort, by_hand: Callable
) -> None:
    engine = Engine(Policy.parse(source), cohort, dict.fromkeys(values, False), None)
    setting = Scenario(cohort, cohort.rows, Window(0, DAYS), Stock.empty(1))

    def generated() -> float:
        return engine.native_costs(setting, cohort.rows, np.array([[list(values.values())]]))[0, 0]

    np.testing.assert_allclose(generated(), by_hand(), rtol=1e-4)
    ours, theirs = (min(timeit.repeat(run, number=1, repeat=25)) for run in (generated, by_hand))
    print(
        f"{name}: {DAYS / ours / 1e6:.0f} million days a second, against "
        f"{DAYS / theirs / 1e6:.0f} by hand: {theirs / ours:.2f} of its speed"
    )


def main() -> None:
    demand = np.random.default_rng(0).poisson(5, (1, DAYS)).astype(float)
    cohort = Cohort(SalesHistory(("sku",), date(1500, 1, 1), demand, demand >= 0), (TERMS,))
    with tempfile.TemporaryDirectory() as folder:
        built, text = Path(folder, "by_hand.so"), Path(__file__).with_name("by_hand.c")
        flags = [
            "-O3",
            "-march=native",
            "-fno-math-errno",
            "-fno-trapping-math",
            "-shared",
            "-fPIC",
        ]
        subprocess.run(["cc", *flags, "-o", built, text, "-lm"], check=True)
        library = ctypes.CDLL(str(built))

    def c_rule(name: str, *extra: object) -> Callable[[], float]:
        function, orders = getattr(library, name), np.zeros(DAYS + TERMS.lead_time)
        function.restype = ctypes.c_double
        given = (demand, orders, DAYS, TERMS.lead_time, TERMS.holding_cost, TERMS.lost_sale_cost)
        kinds = {int: ctypes.c_long, float: ctypes.c_double}
        arguments = [kinds[type(a)](a) if type(a) in kinds else a.ctypes for a in (*given, *extra)]
        return lambda: function(*arguments)

    values = {"level": 32.0, "cap": 6.0}
    by_hand = c_rule("capped_base_stock", *values.values())
    compare("Capped base-stock", BASELINES["capped-base-stock"], values, cohort, by_hand)

    signals = signals_of(cohort)
    tables = signals.running["level_slow"], signals.running["dispersion"], signals.multipliers.table
    by_hand = c_rule("projected", *tables, 0.5, 0.9 * TERMS.service_z)
    source = render(replace(Recipe("slow", "multipliers"), projection="smooth"))
    compare("Projected inventory", source, {"softness": 0.5, "safety": 0.9}, cohort, by_hand)


if __name__ == "__main__":
    main()
