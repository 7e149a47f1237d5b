"""`invevolve evolve`: search for policies, gate them, and export what is deployed."""

import argparse
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from invevolve.wording import counted
from invevolve_cli import model_options, terminal
from invevolve_cli.options import Commands, Parser

_ROWS_SHOWN = 20


def register(commands: Commands) -> None:
    parser = commands.add_parser("evolve", help="find, certify and export a policy for each SKU")
    add_arguments(parser, "EvolveOptions")
    parser.set_defaults(run=run)


def add_arguments(parser: Parser, model: str) -> None:
    parser.add_sales()
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the output folder")
    terminal.add_json_argument(parser)
    parser.add_options(model)
    parser.later.append(partial(model_options.add_arguments, parser))


def run(args: argparse.Namespace) -> None:
    from invevolve import jobs, options
    from invevolve.epoch.reference import with_reference_file

    given = options.EvolveOptions.among(with_reference_file(vars(args)))
    with terminal.progress_bar() as progress:
        seams = partial(model_options.open_seams, args)
        summary, _ = jobs.evolve(args.sales, given, args.out, seams, progress)
    terminal.show(args, summary, lambda: _lines(summary))


def _decisions(skus: list[dict[str, Any]]) -> Iterator[str]:
    """A row for each different outcome, with the SKUs that have no policy first."""
    groups = defaultdict(list)
    for sku in skus:
        # Reasons that differ only in their figures are one reason.
        groups[sku["status"], re.sub(r"[-+−]?\d[\d.,-]*", "", sku["reason"])].append(sku)
    ranked = sorted(
        groups.values(), key=lambda group: (group[0]["status"] != "skipped", -len(group))
    )
    rows = []
    for group in ranked[:_ROWS_SHOWN]:
        first, policies = group[0], Counter(sku["policy_name"] or "-" for sku in group)
        names = terminal.some_of([sku["sku"] for sku in group])
        policy = policies.most_common(1)[0][0]
        if len(policies) > 1:
            policy += f" and {counted(len(policies) - 1, 'other')}"
        alike = all(sku["reason"] == first["reason"] for sku in group)
        reason = first["reason"] if alike else f"for {first['sku']}, {first['reason']}"
        rows.append((names, first["status"], policy, reason))
    yield from terminal.table([("SKUs", "Status", "Deployed", "Why"), *rows])
    if more := sum(map(len, ranked[_ROWS_SHOWN:])):
        yield f"... and {more:,} more, in the report and with --json"


def _outcome(
    cohort: dict[str, Any], certificate: dict[str, Any] | None
) -> Iterator[tuple[str, str]]:
    if certificate:
        yield certificate["verdict"].capitalize(), certificate["claim"]
    if cohort["kept"]:
        yield (
            "Kept",
            f"The incumbent's certificate has evidence through {cohort['certified_through']}.",
        )
    if cohort["choice"]:
        yield "Choice", cohort["choice"]
    for supplier in [s for s in cohort.get("suppliers", ()) if s["lateness_cost"]][:3]:
        period, name = cohort["period"], terminal.printable(supplier["supplier"] or "the supplier")
        yield (
            "Late",
            f"{name} takes {supplier['taken']:.1f} {period}s for {supplier['promised']:.3g} "
            f"promised and brings {supplier['fill']:.0%}, which costs "
            f"{supplier['lateness_cost']:,.2f} a {period}",
        )
    if "saving" not in cohort:
        return
    where = f"{'held-out' if certificate else 'the search'} {cohort['period']}s"
    against = f"{cohort['saving_against_forecast']:.1%} against forecast plus safety stock"
    heading = "Saving" if cohort["forecaster"] else "Undeployed"
    yield heading, f"{cohort['saving']:.1%} against the reference and {against}, on {where}"
    served = f"{cohort['fill_rate']:.1%} of demand on {where}"
    if cost := cohort.get("lost_sale_cost"):
        served += (
            f", for a target of {cohort['target_fill_rate']:.1%}, by a lost-sale cost of {cost:g}"
        )
    yield "Served" if cohort["forecaster"] else "Would serve", served
    if cohort["waste"] or cohort["reference_waste"]:
        against = f"against {cohort['reference_waste']:.3g} for the reference"
        yield "Waste", f"{cohort['waste']:.3g} units a SKU-{cohort['period']}, {against}"


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    skus, candidates = summary["skus"], summary["candidates"]
    yield from _decisions(skus)
    yield ""
    yield "SKUs:        " + ", ".join(
        f"{n:,} {s}" for s, n in Counter(s["status"] for s in skus).items()
    )
    tokens = f", {summary['tokens']:,} tokens" if summary["tokens"] else ""
    yield f"Candidates:  {candidates['proposed']} proposed, {candidates['valid']} valid{tokens}"
    claims = {c["cohort"]: c for c in summary["certificates"] if c["sku"] is None}
    for cohort in summary["cohorts"]:
        if len(summary["cohorts"]) > 1:
            yield f"Cohort:      {terminal.printable(cohort['cohort'])}"
        for heading, text in _outcome(cohort, claims.get(cohort["cohort"])):
            yield f"{heading + ':':<12} {text}"
    if others := [sku["best_uncertified"] for sku in skus if sku["best_uncertified"]]:
        name = Counter(other["policy_name"] for other in others).most_common(1)[0][0]
        yield (
            f"Best candidate where the reference stays, NOT certified: {terminal.printable(name)}, "
            f"in {Path(others[0]['policy']).parent}"
        )
    if paths := [sku["policy"] for sku in skus if sku["policy"]]:
        yield f"Policies:    {Path(paths[0]).parent}"
    for path in summary.get("library", ()):
        yield f"Library:     {path}"
    yield f"Report:      {summary['report']}"
