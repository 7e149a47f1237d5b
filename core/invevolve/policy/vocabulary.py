"""The names that a policy may use, and the limits that it runs under."""

import ast

ENTRY = "get_order_quantity"
MAX_CHARACTERS = 40_000
MAX_LINES = 500
MAX_DEPTH = 60
MAX_STEPS = 100_000
"""Loop turns and calls in one order; also the longest list or range that a policy may build."""


def _words(text: str, prefix: str = "") -> frozenset[str]:
    return frozenset(prefix + word for word in text.split())


BUILTINS = _words(
    "abs all any bool dict divmod enumerate filter float int isinstance len list map max min pow "
    "range reversed round set sorted sum tuple zip ValueError"
)
_DISTRIBUTIONS = _words("norm poisson nbinom gamma binom t lognorm expon geom", "stats.")
LIBRARY = (
    _words(
        "atan ceil comb copysign cos e erf erfc exp expm1 fabs factorial floor fmod fsum gamma "
        "hypot inf isclose isfinite isinf isnan lgamma log log10 log1p log2 nan pi pow prod sin "
        "sqrt tan tanh trunc",
        "math.",
    )
    | _words(
        "abs absolute all amax amin any append arange argmax argmin argsort around array asarray "
        "average ceil clip concatenate convolve corrcoef cos count_nonzero cumprod cumsum diff "
        "divide dot e exp expm1 flip float32 float64 floor full inf int32 int64 interp isclose "
        "isfinite isinf isnan isscalar linspace log log10 log1p log2 logaddexp max maximum mean "
        "median min minimum multiply nan nan_to_num nanmax nanmean nanmedian nanmin nanstd nansum "
        "ndarray nonzero ones ones_like percentile pi polyfit polyval power prod ptp quantile rint "
        "roll round searchsorted sign sin sort sqrt square std sum tanh trunc unique var where "
        "zeros zeros_like",
        "np.",
    )
    | _words("iqr kurtosis linregress median_abs_deviation mode sem skew trim_mean", "stats.")
    | _DISTRIBUTIONS
    | {f"{name}.{part}" for name in _DISTRIBUTIONS for part in _words("cdf isf pdf pmf ppf sf")}
)
MODULES = {"math": "math", "numpy": "np", "scipy.stats": "stats"}
MUTATING_METHODS = _words("append extend insert pop reverse sort")
ATTRIBUTES = MUTATING_METHODS | _words(
    "all any argmax argmin astype cdf clip copy count cumsum dot get index intercept item items "
    "keys max mean min pdf pmf ppf reshape round sf shape size slope std sum tolist values var"
)


def imported_names(node: ast.Import | ast.ImportFrom) -> dict[str, str]:
    """Map each name that an import binds to what it stands for: `norm` to `stats.norm`, say."""
    prefix = f"{'.' * node.level}{node.module}." if isinstance(node, ast.ImportFrom) else ""
    bound = {}
    for alias in node.names:
        name, _, rest = (alias.asname or alias.name).partition(".")
        bound[name] = short_name((prefix + alias.name).removesuffix(f".{rest}"))
    return bound


def short_name(dotted: str) -> str:
    for module, short in MODULES.items():
        if dotted == module or dotted.startswith(module + "."):
            return short + dotted.removeprefix(module)
    return dotted


def library_aliases(tree: ast.Module) -> dict[str, str]:
    """Every name that stands for part of the library; `np`, `math` and `stats` need no import."""
    aliases = {short: short for short in MODULES.values()}
    statements = list(tree.body)
    for node in statements:  # not ast.walk: expressions are most of a tree, and hold no import
        statements += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
        if isinstance(node, ast.Import | ast.ImportFrom):
            aliases |= imported_names(node)
    return aliases


def dotted_name(node: ast.expr, aliases: dict[str, str]) -> str | None:
    """The library name that an expression such as `np.mean` spells, if it spells one."""
    if isinstance(node, ast.Name):
        return aliases.get(node.id)
    if isinstance(node, ast.Attribute) and (base := dotted_name(node.value, aliases)):
        return short_name(f"{base}.{node.attr}")
    return None


def bound_names(node: ast.AST) -> set[str]:
    """The names that statements under `node` bind, leaving out those of nested scopes."""
    names = set()
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            names.add(child.id)
        elif isinstance(child, ast.FunctionDef):
            names.add(child.name)
        elif not isinstance(child, ast.Lambda | ast.comprehension):
            names |= bound_names(child)
    return names


def argument_names(arguments: ast.arguments) -> list[str]:
    return [node.arg for node in ast.iter_child_nodes(arguments) if isinstance(node, ast.arg)]
