"""The part of an exported policy that feeds its own forecast terms, for one SKU."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from invevolve.cohort.calendar import Calendar
from invevolve.forecasters.term_inputs import Reading, calendar_start, lags, reading_of
from invevolve.policy.forecast_terms import ForecastTerm

YEAR_BEFORE = '''
def @year_before(values, first, stop, before):
    """A year of values up to `stop`, with `before` in place of those before `first`."""
    known = values[max(stop - @CALENDAR["year"], first) : max(stop, first)]
    return [before] * (@CALENDAR["year"] - len(known)) + known
'''


@dataclass(frozen=True)
class SkuTerms:
    """Sales and notes reach the `terms` as they stand `lag` periods before."""

    terms: tuple[ForecastTerm, ...] = ()
    planned: tuple[str, ...] = ()
    lag: int = 0

    @property
    def series(self) -> dict[str, bool]:
        """What they are worked out from, and whether that is known ahead."""
        readings = (reading_of(name, self.planned) for term in self.terms for name in term.inputs)
        spans = {"period": True, "past": True, "earlier": False}
        return {r.series: spans[r.span] for r in readings if r.span in spans}

    def calendar(self, calendar: Calendar, start: date) -> dict[str, float]:
        first = calendar_start(calendar, start)
        return {"start": first, "days": calendar.days, "year": calendar.year, "lag": self.lag}

    def lines(self, described: Mapping[str, float]) -> list[str]:
        """They add to `effects` or `lagging`, from each series' values on all the `days`."""
        lines = [
            "begin, lagging = first - days[0], [0.0 for day in days]",
            "for at in range(begin, len(days)):",
            '    dates = @calendar_of(@CALENDAR["start"], @CALENDAR["days"], days[at])',
        ]
        for term in self.terms:
            readings = (reading_of(name, self.planned) for name in term.inputs)
            total = "lagging" if any(map(lags, term.inputs)) else "effects"
            lines += [
                f"    value = {term.function}(",
                *(f"        {_argument(reading, described)}," for reading in readings),
                "    )",
                f"    {total}[at] += @effect(value, @TERM_EFFECT_OF_{term.name})",
            ]
        return lines


def _argument(reading: Reading, described: Mapping[str, float]) -> str:
    values = f"all_{reading.series}"
    return {
        "calendar": f'dates["{reading.series}"]',
        "lag": '@CALENDAR["lag"]',
        "item": f"{described.get(reading.series, 0.0)}",
        "period": f"{values}[at]",
        "past": f"@year_before({values}, begin, at, {values}[begin])",
        "earlier": f'@year_before({values}, begin, at + 1 - @CALENDAR["lag"], 0.0)',
    }[reading.span]
