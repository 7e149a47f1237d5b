"""What a certificate says in words."""

from invevolve.cohort import Cohort
from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve.gate.certificate import Bounds, Certificate, Verdict
from invevolve.gate.evidence import Evidence, Gate

# Simulation does not support the error rate for a single SKU whose demand drifts.
_FEWEST_EFFECTIVE_SKUS = 1.5
FALLBACK = "no reference was named, so the best simple rule orders, uncertified"
THEORY_NOTE = (
    "Estimates, not guarantees: the promotable share is the one observed in this epoch, the shift "
    "margin is estimated, and the best safe policy seen stands in for the best that exists."
)
_FOR_EVERY_GATE = (
    "Recorded demand is true demand, and the lead times, costs and plans given are right.",
    "The gain in the coming {plural} falls short of its value on these by no more than the "
    "shift margin.",
)
_BY_GATE = {
    "cohort": (
        "The policy was fixed before these {plural} were seen, and every parameter was fitted on "
        "{plural} before the block in which it was used.",
        "The cohort's totals per block are close enough to normal and independent, and they "
        "missed no spike that is worse than the one that the bound allows for.",
        "The error rate is for all the cohort's epochs together. It is checked by simulation, not "
        "proved.",
        "The bound is for the policy on every SKU. Vetoed SKUs stay on the reference, and the "
        "bound takes no credit for that.",
    ),
    "block-t": ("Block means are independent and normal.",),
    "hoeffding": ("Each {period}'s gains are independent and never exceed the bound B.",),
    "none": (),
}


def assumptions(gate: Gate, calendar: Calendar) -> tuple[str, ...]:
    texts = (*_BY_GATE[gate.name], *_FOR_EVERY_GATE)
    return tuple(text.format(period=calendar.period, plural=calendar.plural) for text in texts)


def shop(cohort: Cohort) -> str:
    """The shop in which the policies were replayed."""
    deliveries = "every order comes whole and on time"
    if cohort.supply:
        deliveries = (
            "orders come late or short as the receipts show for their supplier and date, and "
            "otherwise as drawn from its record until then"
        )
    if cohort.bought.is_joint:
        deliveries += "; each supplier's purchase order pays its freight and meets its minimum"
    perishable = cohort.term("shelf_life") > 0
    if not perishable.any():
        return f"The shop assumed: {deliveries}; nothing expires."
    shares = sorted(set(cohort.term("lifo_share")[perishable].tolist()))
    customers = "customers take the oldest unit"
    if shares[-1]:
        span = " to ".join(f"{share:.0%}" for share in dict.fromkeys([shares[0], shares[-1]]))
        customers = f"{span} of demand takes the freshest unit"
    return f"The shop assumed: {deliveries}; stock expires after its shelf life; {customers}."


def screen_reasons(evidence: Evidence, effective_skus: float) -> tuple[str, ...]:
    """Why the stated error rate does not hold; none for a guarantee."""
    gate, reasons = evidence.gate, []
    if not evidence.held_out:
        reasons.append(
            f"the same {evidence.cohort.calendar.plural} guided the search and the tuning"
        )
    if gate.name == "hoeffding" and gate.gain_bound is None:
        reasons.append("Hoeffding's bound B came from the data")
    if gate.name == "cohort" and effective_skus < _FEWEST_EFFECTIVE_SKUS:
        reasons.append(
            "one SKU makes nearly all the cost, and its own swings can pass for a saving"
        )
    if gate.name == "none":
        reasons.append("the gate was off")
    return tuple(f"This is a screen, not a guarantee: {reason}." for reason in reasons)


def claim(
    gate: Gate,
    verdict: Verdict,
    best: Bounds | None,
    cost: float,
    skus: int,
    margin: float,
    calendar: Calendar,
    screen: bool,
) -> str:
    if best is None:
        return "Nothing is claimed: no candidate could be replayed."

    def share(amount: float) -> str:
        return f"{amount / cost:.1%}" if cost else f"{amount:.3g} a {calendar.period}"

    if verdict == "certified" and screen:
        cost_of = "this SKU's cost" if skus == 1 else f"the cost of these {skus:,} SKUs"
        return (
            f"On the {calendar.plural} replayed, {cost_of} was {share(best.gain)} below the "
            f"reference's, with a lower bound of {share(best.lower)}. It passed a screen; nothing "
            "is promised."
        )
    if verdict == "certified":
        return (
            f"With {1 - gate.error_rate:.0%} confidence, the expected total cost of these {skus:,} "
            f"SKUs is at least {share(best.lower)} below the reference's under demand like that of "
            f"the held-out {calendar.plural}. Nothing is claimed for any one SKU."
        )
    if best.fill_rate < gate.min_fill_rate:
        return (
            f"Nothing is claimed: the best candidate's fill rate, {best.fill_rate:.1%}, is below "
            f"the required {gate.min_fill_rate:.1%}."
        )
    if best.lower >= margin and best.gain > 0:
        return (
            f"Nothing is claimed: the best candidate saved {share(best.gain)}, but has lately cost "
            "more than the reference."
        )
    return (
        f"Nothing is claimed: the best candidate saved {share(best.gain)}{_span(best, cost)}, and "
        f"its lower bound had to clear {share(margin)}."
    )


def _span(bounds: Bounds, cost: float) -> str:
    """No policy can save more than all the cost.

    >>> _span(Bounds("a", 6, 5, 1, 1), cost=10)
    ' (10.0% to 100.0%)'
    """
    if not bounds.radius < 100 * cost:
        return " on too little evidence for a bound"
    return f" ({bounds.lower / cost:.1%} to {min(bounds.upper / cost, 1):.1%})"


def choice(certificate: Certificate, incumbent: str | None, gate: Gate) -> str:
    """Why the cohort gate deploys what it does. `incumbent` is that entry's id."""
    deployed, lead = certificate.policy_id, certificate.against_incumbent
    if deployed is None:
        why = "The incumbent now costs more, or misses the fill rate, and no" if incumbent else "No"
        return f"{why} finalist passed, so the reference orders."
    if deployed != incumbent and is_fallback(certificate):
        return f"Nothing certified saved clearly more, and {FALLBACK}."
    among = "the finalists" if gate.name == "none" else "the finalists that passed"
    if lead is None:
        return f"None of {among} saved clearly more."
    cost = certificate.reference_cost or 1
    paired = f"{abs(lead.gain) / cost:.1%} {'less' if lead.gain > 0 else 'more'} than the incumbent"
    if lead.radius < 100 * cost:
        paired += f" (± {lead.radius / cost:.1%}, as shares of the reference's cost)"
    if deployed != incumbent:
        return f"None of {among} saved clearly more, and it cost {paired}."
    needed = f"a switch needs a clear saving of over {gate.min_improvement:.1%}"
    return f"The incumbent stays: the best other finalist cost {paired}, and {needed}."


def is_fallback(certificate: Certificate) -> bool:
    return certificate.gate == "cohort" and certificate.verdict != "certified"


def explain(certificate: Certificate) -> str:
    """One line on a verdict, for a SKU's entry in the summary."""
    best = certificate.best
    cost = certificate.reference_cost
    calendar = CALENDARS[certificate.period]
    if best is None or not cost:
        return f"{certificate.verdict}: no candidate can be shown to save anything"
    scope = "this SKU" if certificate.skus == 1 else "the cohort"
    if certificate.verdict == "certified":
        where = (
            f"held-out {calendar.plural}"
            if certificate.sku is None
            else f"the search {calendar.plural}"
        )
        where += " (a screen)" if certificate.kind == "screen" else ""
        return f"saved {scope} {best.gain / cost:.1%} on {where}, at least {best.lower / cost:.1%}"
    text = f"{certificate.verdict}: the best candidate saves {scope} {best.gain / cost:.1%}"
    text += _span(best, cost)
    if more := certificate.more_days:
        wait = (
            "years of data" if more > 2 * calendar.year else f"about {more} more {calendar.plural}"
        )
        text += f"; {wait} like these would certify it"
    return text


def kept(certificate: Certificate, age: int) -> str:
    """For a SKU whose policy rests on an earlier epoch's certificate, `age` periods old."""
    dates = f"{certificate.first_date} to {certificate.last_date}"
    basis = f"the certificate for {dates}, {CALENDARS[certificate.period].words(age)} old"
    if certificate.handed_on:
        return (
            f"rests on {basis}, of a policy that it beat on the sales to {certificate.handed_on}; "
            f"that one {explain(certificate)}"
        )
    return f"kept on {basis}, by which it {explain(certificate)}"
