"""The files that an agent starts with."""

from dataclasses import replace

from invevolve.llm.briefing import describe_problem
from invevolve.llm.conversation import MAX_OUTPUT
from invevolve.llm.lineage import AGENT, Lineage
from invevolve.llm.parents import advice_for, champion_of, good_and_different
from invevolve.llm.prompt import describe_search
from invevolve.llm.quoting import listed_values
from invevolve.llm.rollout import SUBMISSION
from invevolve.llm.sequence_file import (
    LAYOUT,
    MODELS,
    SEARCH,
    SEQUENCE,
    dump_models,
    dump_request,
    dump_sequence,
)
from invevolve.llm.shell import SECONDS_VARIABLE
from invevolve.llm.workbench import GUIDE
from invevolve.policy.baselines import BASELINES
from invevolve.replay.tuning import sample_rows
from invevolve.search.pool import LIBRARY
from invevolve.search.proposals import Candidate, ProposalRequest

_EVALUATION = '''"""Tune and replay policies: python3 evaluation.py --help"""

import sys
from pathlib import Path

from invevolve.llm.evaluation import main

sys.exit(main(Path(__file__).parent, sys.argv[1:]))
'''
_TOOLS = f'''"""The sales, the forecasts and replays as NumPy arrays.

{GUIDE}"""

from pathlib import Path

from invevolve.llm.workbench import Workbench

problem = Workbench(Path(__file__).parent)
'''


def workspace_files(request: ProposalRequest) -> dict[str, bytes]:
    """Everything comes from `request`, whose cohort ends with the search days."""
    window = request.window
    cohort = request.cohort.select(sample_rows(request.cohort, window.stop))
    sampled = len(cohort.skus) < len(request.cohort.skus)
    parts = [
        "# Ordering policy",
        describe_problem(request.cohort, window),
        _results(request),
        _instructions(request, len(cohort.skus)),
    ]
    texts = {
        "problem_description.md": "\n\n".join(parts),
        "evaluation.py": _EVALUATION,
        "tools.py": _TOOLS,
        **{f"baseline_policies/{name}.py": text for name, text in _baselines(request).items()},
    }
    return {
        **{name: text.encode(errors="replace") for name, text in texts.items()},
        SEQUENCE: dump_sequence(cohort, window),
        MODELS: dump_models(cohort),
        SEARCH: dump_request(replace(request, scoring=None) if sampled else request),
    }


def _results(request: ProposalRequest) -> str:
    champion = champion_of(request)
    ideas = advice_for(champion, request) if champion else []
    listed = "\n".join(f"- {idea}" for idea in ideas)
    return f"{describe_search(request)}\n\n## Ideas for the champion\n{listed}"


def _instructions(request: ProposalRequest, skus: int) -> str:
    everyone = len(request.cohort.skus)
    sample = f" It samples {skus} of the {everyone} SKUs, so costs differ from those above."
    return (
        "## Workspace\n"
        "- `baseline_policies/`: the policies to beat, with their tuned values. Start from "
        "`champion.py`.\n"
        "- `python3 evaluation.py FILE...`: tunes and scores policies as the search will, and "
        "compares them with the champion. `--set NAME=VALUE` fixes a parameter, `--trials N` tunes "
        "less, and `--per-sku` lists the worst and best SKUs. Trust a gain only if validation "
        "shows it too.\n"
        "- The tuner searches locally. A shared parameter starts at its value in the most similar "
        "policy, if that has one of its name, and else mid-range: so keep the champion's names, "
        "and centre a new range on your best guess.\n"
        f"- `{SEQUENCE}`: the sales, as {LAYOUT}.{sample if skus < everyone else ''}\n"
        f"- `{SUBMISSION}`: write your best policy here, once. It is judged on later sales that "
        "you cannot see, so do not fit to single dates or SKUs. Aim at 40 lines that a planner "
        "can read.\n\n"
        "You have bash with the usual text tools, and python3 with numpy, scipy and pandas. A "
        f"command is stopped after ${SECONDS_VARIABLE} seconds, usually 60, and only "
        f"{MAX_OUTPUT:,} characters of its output are shown. Tuning stops in time, here and in "
        "the search, with its best values so far.\n\n"
        f"`tools.py` gives the data, the forecasts and replays as arrays:\n```python\n{GUIDE}```\n"
    )


def _baselines(request: ProposalRequest) -> dict[str, str]:
    """The five baselines, earlier policies, each refinement's winner and the best of the rest."""
    names = {source: name.replace("-", "_") for name, source in BASELINES.items()}
    files = {name: source for source, name in names.items()}
    period, champion = request.cohort.calendar.period, champion_of(request)
    refinements, good = set(), good_and_different(request)
    for candidate in sorted(request.pool, key=lambda candidate: candidate.score):
        proposal, refinement = candidate.proposal, Lineage.of(candidate.proposal).refinement
        if proposal.source in names:
            name = names[proposal.source]
        elif candidate.round == 0:
            name = f"{LIBRARY if proposal.proposer == LIBRARY else 'in_use'}_{candidate.id}"
        elif proposal.proposer == AGENT and refinement not in refinements:
            name = f"winner_{refinement}"
            refinements.add(refinement)
        elif candidate in good and candidate is not champion:
            name = f"runner_up_{good.index(candidate)}"
        else:
            continue
        files[name] = _with_results(candidate, period)
    return files | ({"champion": _with_results(champion, period)} if champion else {})


def _with_results(candidate: Candidate, period: str) -> str:
    return (
        f"# Score {candidate.score:.4g}, cost {candidate.cost:.4g} per SKU-{period}.\n"
        f"# Tuned (median over SKUs): {listed_values(candidate.values)}\n"
        f"{candidate.proposal.source}"
    )
