"""Everything that a formula can do, once for numpy and once for Excel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

MANY = 255


@dataclass(frozen=True)
class Operation:
    compute: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    excel: str = ""  # a template over the arguments, where Excel has no function of the same name


def _truth(test: Any, *inputs: Any) -> Any:
    """1 or 0, but NaN where an input is NaN: a failed look-up must not pass for FALSE."""
    return np.where(reduce(np.logical_or, map(np.isnan, inputs)), np.nan, test * 1.0)


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    def compute(left: Any, right: Any) -> Any:
        texts = [np.asarray(side).dtype.kind == "U" for side in (left, right)]
        if any(texts):
            return compare(np.strings.lower(left), np.strings.lower(right)) * 1.0 if all(texts) else np.nan
        return _truth(compare(left, right), left, right)

    return Operation(compute, 2, 2)


def _if(test: Any, yes: Any, no: Any) -> Any:
    chosen = np.where(test != 0, yes, no)
    return chosen if chosen.dtype.kind == "U" else np.where(np.isnan(test), np.nan, chosen)


def _logical(combine: Callable[[Any, Any], Any]) -> Operation:
    return Operation(lambda *tests: _truth(reduce(combine, (test != 0 for test in tests)), *tests), 1, MANY)


def _round(value: Any, digits: Any) -> Any:
    """Halves go away from zero, as in Excel, also where binary fractions fall just short of one."""
    scale = 10.0 ** np.trunc(digits)
    return np.sign(value) * np.floor(np.abs(value) * scale * (1 + 4e-16) + 0.5) / scale


def _special(name: str) -> Callable[..., Any]:
    def compute(*arguments: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*arguments)

    return compute


OPERATIONS: dict[str, Operation] = {
    "+": Operation(np.add, 2, 2),
    "-": Operation(np.subtract, 2, 2),
    "*": Operation(np.multiply, 2, 2),
    "/": Operation(np.divide, 2, 2),
    "^": Operation(np.power, 2, 2),
    "&": Operation(lambda left, right: np.strings.add(left, right), 2, 2),
    "negate": Operation(np.negative),
    "=": _comparison(np.equal),
    "<>": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "IF": Operation(_if, 3, 3),
    "AND": _logical(np.logical_and),
    "OR": _logical(np.logical_or),
    "NOT": Operation(lambda test: _truth(test == 0, test)),
    "MIN": Operation(lambda *values: reduce(np.minimum, values), 1, MANY),
    "MAX": Operation(lambda *values: reduce(np.maximum, values), 1, MANY),
    "SUM": Operation(lambda *values: reduce(np.add, values), 1, MANY),
    "EXP": Operation(np.exp),
    "LN": Operation(np.log),
    "LOG10": Operation(np.log10),
    "SQRT": Operation(np.sqrt),
    "ABS": Operation(np.abs),
    "INT": Operation(np.floor),
    "MOD": Operation(np.mod, 2, 2),
    "POWER": Operation(np.power, 2, 2),
    "ROUND": Operation(_round, 2, 2),
    "NORMSDIST": Operation(_special("ndtr")),
    "NORMSINV": Operation(_special("ndtri")),
    "gamma_below": Operation(_special("gammainc"), 2, 2, "GAMMADIST({1},{0},1,TRUE)"),
    "gamma_quantile": Operation(_special("gammaincinv"), 2, 2, "GAMMAINV({1},{0},1)"),
}
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
