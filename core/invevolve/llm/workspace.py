"""The files that an agent starts with."""

from invevolve.llm.briefing import describe_problem, listed_values
from invevolve.llm.lineage import AGENT, Lineage
from invevolve.llm.prompt import describe_search
from invevolve.llm.rollout import SUBMISSION
from invevolve.llm.sequence_file import LAYOUT, MODELS, SEQUENCE, dump_models, dump_sequence
from invevolve.policy.baselines import BASELINES
from invevolve.replay.tuning import sample_rows
from invevolve.seams import Candidate, ProposalRequest

_EVALUATION = '''"""Tune and replay policies: python3 evaluation.py FILE... [--per-sku]"""

import sys
from pathlib import Path

from invevolve.llm.evaluation import main

sys.exit(main(Path(__file__).parent, sys.argv[1:]))
'''


def workspace_files(request: ProposalRequest) -> dict[str, bytes]:
    """Everything comes from `request`, whose cohort ends with the search days."""
    window = request.window
    cohort = request.cohort.select(sample_rows(request.cohort, window.stop))
    texts = {
        "problem_description.md": _description(request, len(cohort.skus)),
        "evaluation.py": _EVALUATION,
        **{f"baseline_policies/{name}.py": text for name, text in _baselines(request).items()},
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    return {**files, SEQUENCE: dump_sequence(cohort, window), MODELS: dump_models(cohort)}


def _description(request: ProposalRequest, skus: int) -> str:
    everyone = len(request.cohort.skus)
    sample = f" It samples {skus} of the {everyone} SKUs, so costs here differ from those above."
    return (
        "# Ordering policy\n\n"
        f"{describe_problem(request.cohort, request.window)}\n\n{describe_search(request)}\n\n"
        "## Workspace\n"
        f"- `{SEQUENCE}`: the sales, as {LAYOUT}.{sample if skus < everyone else ''}\n"
        "- `baseline_policies/`: the policies to beat, each with its tuned values and score.\n"
        "- `python3 evaluation.py FILE... [--per-sku]`: checks, tunes and replays policies, and "
        "prints their costs.\n"
        f"- `{SUBMISSION}`: write your best policy here, once. It is judged on later sales that "
        "you cannot see, so do not fit to single dates or SKUs.\n"
    )


def _baselines(request: ProposalRequest) -> dict[str, str]:
    """The five baselines, the user's own policies, each refinement's winner and the champion."""
    names = {source: name.replace("-", "_") for name, source in BASELINES.items()}
    files = {name: source for source, name in names.items()}
    refinements = set()
    for candidate in sorted(request.pool, key=lambda candidate: candidate.score):
        proposal, refinement = candidate.proposal, Lineage.of(candidate.proposal).refinement
        if proposal.source in names:
            name = names[proposal.source]
        elif candidate.round == 0:
            name = f"in_use_{candidate.id}"
        elif proposal.proposer == AGENT and refinement not in refinements:
            name = f"winner_{refinement}"
            refinements.add(refinement)
        elif candidate.id == request.champion:
            name = "champion"
        else:
            continue
        files[name] = _with_results(candidate, request.cohort.calendar.period)
    return files


def _with_results(candidate: Candidate, period: str) -> str:
    return (
        f"# Score {candidate.score:.4g}, cost {candidate.cost:.4g} per SKU-{period}.\n"
        f"# Tuned (median over SKUs): {listed_values(candidate.values)}\n"
        f"{candidate.proposal.source}"
    )
