"""What a policy asks to have tuned: `PARAMS` per SKU, and `SHARED_PARAMS` for the whole cohort."""

import ast
import math
from dataclasses import dataclass

from invevolve.errors import PolicyError

TABLES = ("PARAMS", "SHARED_PARAMS")
MAX_PARAMETERS = 16
SCALES = ("order", "position")
# Written with ints, (0, 1) and (0, 3) nearly always mean a weight or a z-score, not a count.
_SMALLEST_WHOLE_SPAN = 4


@dataclass(frozen=True)
class Parameter:
    """A range to tune in. With a `scale`, it is in multiples of a size taken from the SKU's sales.

    "order" is the size of a large order and "position" that of a generous inventory position.
    """

    name: str
    low: float
    high: float
    shared: bool
    whole: bool
    scale: str = ""


def table_of(node: ast.stmt) -> tuple[str, ast.expr] | None:
    """The name and value of a statement that declares parameters."""
    match node:
        case (
            ast.Assign(targets=[ast.Name(id=name)], value=value)
            | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
        ) if name in TABLES:
            return name, value
    return None


def declared_parameters(tree: ast.Module) -> tuple[Parameter, ...]:
    parameters: dict[str, Parameter] = {}
    for table, value in filter(None, map(table_of, tree.body)):
        if not isinstance(value, ast.Dict):
            raise PolicyError(f'{table} must look like {{"name": (low, high)}}', value.lineno)
        for key, limits in zip(value.keys, value.values, strict=True):
            parameter = _parameter(key, limits, shared=table == "SHARED_PARAMS")
            if parameter.name in parameters:
                raise PolicyError(f"{parameter.name} is declared twice", limits.lineno)
            parameters[parameter.name] = parameter
        if len(parameters) > MAX_PARAMETERS:
            raise PolicyError(f"at most {MAX_PARAMETERS} parameters may be tuned", value.lineno)
    return tuple(parameters.values())


def _parameter(key: ast.expr | None, limits: ast.expr, shared: bool) -> Parameter:
    try:
        name, (low, high, *rest) = ast.literal_eval(key or ""), ast.literal_eval(limits)
        usable = name.isidentifier() and math.isfinite(low) and low <= high
        usable = usable and max(abs(low), abs(high)) <= 1e12
    except (ValueError, TypeError, SyntaxError, AttributeError, OverflowError):
        usable = False
    if not usable:
        raise PolicyError('write a parameter as "name": (low, high), in numbers', limits.lineno)
    if rest and (shared or len(rest) > 1 or rest[0] not in SCALES):
        raise PolicyError(
            f'only PARAMS may name a scale, which is "order" or "position" ({name})', limits.lineno
        )
    counts = isinstance(low, int) and isinstance(high, int)
    whole = bool(rest) or (counts and (high - low >= _SMALLEST_WHOLE_SPAN or low >= 1))
    return Parameter(name, float(low), float(high), shared, whole, *rest)
