"""The forecast terms that the built-in proposer tries. The search keeps those that help."""

import keyword

from invevolve.cohort import Cohort

_MOST_PROMOTIONS = 2

PAYDAY = '''

def term_payday(day_of_month):
    """Customers spend most as a month begins, and less as it goes on."""
    return math.exp((1 - day_of_month) / 7)
'''
_WEAR = '''

def term_{plan}_wear({plan}, past_{plan}):
    """A promotion draws less the more of it there has lately been."""
    return {plan} * sum(past_{plan}[-{recent}:]) / {recent}
'''


def promotions_in(cohort: Cohort) -> list[str]:
    """The plans that are a flag or a share, and at times 0."""
    tables = {
        name: cohort.history.features[name][:, : cohort.periods] for name in cohort.known_ahead
    }
    usable = (name for name in tables if not keyword.iskeyword(name) and name[0] != "_")
    return [name for name in usable if tables[name].min() == 0 < tables[name].max() <= 1]


def wear_of(plan: str, cohort: Cohort) -> str:
    return _WEAR.format(plan=plan, recent=cohort.calendar.periods(28))


def known_terms(cohort: Cohort) -> str:
    """Text to add to a policy's."""
    wear = (wear_of(plan, cohort) for plan in promotions_in(cohort)[:_MOST_PROMOTIONS])
    return PAYDAY * (cohort.calendar.period != "month") + "".join(wear)
