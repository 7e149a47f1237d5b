"""A policy's own running statistics: `STATISTICS` starts them, and a function moves them on."""

import ast
import math

from invevolve.errors import PolicyError
from invevolve.policy.parameters import Parameter
from invevolve.policy.validation import entry_of
from invevolve.policy.vocabulary import argument_names

TABLE = "STATISTICS"
UPDATE = "update_statistics"
UPDATE_SIGNATURE = f"def {UPDATE}(demand_history, lead_time, **kwargs):"
MAX_STATISTICS = 16


def update_of(tree: ast.Module) -> ast.FunctionDef | None:
    return next((n for n in tree.body if isinstance(n, ast.FunctionDef) and n.name == UPDATE), None)


def declared_statistics(tree: ast.Module, parameters: tuple[Parameter, ...]) -> dict[str, float]:
    """Each one's value before any sales. A policy without both parts has none."""
    table, update = _table_of(tree), update_of(tree)
    if table is None or update is None:
        return {}
    starts, entry = _starts(table), entry_of(tree)
    if len(update.args.posonlyargs + update.args.args) != 2 or not update.args.kwarg:
        raise PolicyError(f"write it as {UPDATE_SIGNATURE}", update.lineno)
    if not entry.args.kwarg:
        raise PolicyError(f"{entry.name} must take **kwargs to get the statistics", entry.lineno)
    tuned = {parameter.name for parameter in parameters}
    taken = {*tuned, *argument_names(update.args), *argument_names(entry.args)[:4], "cover_days"}
    if twice := starts.keys() & taken:
        raise PolicyError(f"a statistic may not be named {min(twice)}", table.lineno)
    for node in ast.walk(update):
        if isinstance(node, ast.Constant) and node.value in tuned:
            raise PolicyError(
                f"{UPDATE} runs once, before any tuning, so it cannot read {node.value}; keep a "
                f"few variants as statistics, and blend them in {entry.name}",
                node.lineno,
            )
    return starts


def _table_of(tree: ast.Module) -> ast.expr | None:
    for node in tree.body:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ) if name == TABLE:
                return value
    return None


def _starts(table: ast.expr) -> dict[str, float]:
    try:
        given = ast.literal_eval(table)
        usable = given and all(n.isidentifier() and math.isfinite(v) for n, v in given.items())
    except (ValueError, TypeError, SyntaxError, AttributeError, OverflowError):
        usable = False
    if not usable:
        raise PolicyError(f'{TABLE} must look like {{"name": 0.0}}', table.lineno)
    if len(given) > MAX_STATISTICS:
        raise PolicyError(f"a policy may keep at most {MAX_STATISTICS} statistics", table.lineno)
    return {name: float(value) for name, value in given.items()}
