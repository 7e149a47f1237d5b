"""How much each of four common forecast terms lowers the error, on the search periods alone.

python -m benchmarks.forecast_terms --data DIR
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.workspace_trial import COHORTS
from invevolve.cohort import Cohort
from invevolve.epoch.searching import on_search_periods, standard_rule
from invevolve.epoch.split import hold_out
from invevolve.forecasters.groups import with_groups
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.search.proposers.terms import PAYDAY, promotions_in, wear_of
from invevolve.search.term_screen import TermScreen
from invevolve.stockouts.true_demand import with_true_demand

_DIP = """
def term_{0}_dip({0}, past_{0}):
    return (1 - {0}) * sum(past_{0}[-7:]) / 7
"""
_NEIGHBOURS = """
def term_{0}_neighbours({0}, group_{0}):
    return (1 - {0}) * group_{0}
"""


def _terms(cohort: Cohort) -> Iterator[str]:
    yield PAYDAY
    for plan in promotions_in(cohort):
        yield from (wear_of(plan, cohort), _DIP.format(plan), _NEIGHBOURS.format(plan))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), metavar="DIR")
    data = parser.parse_args().data
    for name in ("promoted", "slow-grocery", "bakery", "restaurant", "vn2"):
        cohort, options = COHORTS[name](data)
        cohort = replace(with_true_demand(cohort, False)[0], holidays=options.get("holidays"))
        split = hold_out(cohort)
        assert split is not None
        evaluator = Evaluator(with_groups(cohort), LocalRunner())
        screen = TermScreen(on_search_periods(evaluator, split.search_end))
        for term in _terms(cohort):
            print(f"{name}:", *screen.sift(Policy.parse(standard_rule(cohort).source + term))[1])


if __name__ == "__main__":
    main()
