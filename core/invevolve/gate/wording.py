"""What a certificate says in words."""

from invevolve.gate.certificate import Bounds, Verdict
from invevolve.gate.evidence import Evidence, Gate

THEORY_NOTE = (
    "Estimates, not guarantees: the promotable share is the one observed in this epoch, the shift "
    "margin is estimated, and the best safe policy seen stands in for the best that exists."
)
_FOR_EVERY_GATE = (
    "Recorded demand is true demand, and the lead times, costs and plans given are right.",
    "The gain in the coming days falls short of its value on these days by no more than the "
    "shift margin.",
)
_BY_GATE = {
    "cohort": (
        "The finalists were fixed before these days were seen, and every parameter was fitted on "
        "days before the block in which it was used.",
        "Weekly cohort totals are close enough to normal, and lose their correlation within "
        "weeks. The error rate is checked by simulation, not proved.",
        "The bound is for the policy on every SKU. Vetoed SKUs stay on the reference, and the "
        "bound takes no credit for that.",
    ),
    "block-t": ("Block means are independent and normal.",),
    "hoeffding": ("Daily gains are independent and never exceed the bound B.",),
    "none": (),
}


def assumptions(gate: Gate) -> tuple[str, ...]:
    return (*_BY_GATE[gate.name], *_FOR_EVERY_GATE)


def screen_reasons(evidence: Evidence) -> tuple[str, ...]:
    """Why the stated error rate does not hold; none for a guarantee."""
    gate, reasons = evidence.gate, []
    if not evidence.held_out:
        reasons.append("the same days guided the search and the tuning")
    if gate.name == "hoeffding" and gate.gain_bound is None:
        reasons.append("Hoeffding's bound B came from the data")
    if gate.name == "none":
        reasons.append("the gate was off")
    return tuple(f"This is a screen, not a guarantee: {reason}." for reason in reasons)


def claim(
    gate: Gate, verdict: Verdict, best: Bounds | None, cost: float, skus: int, margin: float
) -> str:
    if best is None:
        return "Nothing is claimed: no candidate could be replayed."

    def share(amount: float) -> str:
        return f"{amount / cost:.1%}" if cost else f"{amount:.3g} a day"

    if verdict == "certified" and gate.per_sku:
        return (
            f"On the days replayed, this SKU's cost was {share(best.gain)} below the reference's, "
            f"with a lower bound of {share(best.lower)}. It passed a screen; nothing is promised."
        )
    if verdict == "certified":
        subject = (
            "this SKU's expected cost"
            if skus == 1
            else f"the expected total cost of these {skus:,} SKUs"
        )
        return (
            f"With {1 - gate.error_rate:.0%} confidence, {subject} is at least "
            f"{share(best.lower)} below the reference's under demand like that of the held-out "
            "days." + (" Nothing is claimed for any one SKU." if skus > 1 else "")
        )
    if best.fill_rate < gate.min_fill_rate:
        return (
            f"Nothing is claimed: the best candidate's fill rate, {best.fill_rate:.1%}, is below "
            f"the required {gate.min_fill_rate:.1%}."
        )
    spread = (
        "on too few days to bound" if best.radius > 1e6 * cost > 0 else f"± {share(best.radius)}"
    )
    return (
        f"Nothing is claimed: the best candidate saved {share(best.gain)} {spread}, and had to "
        f"clear {share(margin)}."
    )
