"""Excel's distributions, under their old and new names, with its order of arguments and its domains."""

import math
from collections.abc import Callable

from markov.formulas.tree import ONE, ZERO, Expr, apply

_UNDEFINED = apply("no_such_value", 0)


def _where(value: Expr, *tests: tuple[Expr, str, Expr | float]) -> Expr:
    """No value, as in Excel, unless each of these holds."""
    return apply(
        "IF", apply("AND", *(apply(sign, left, right) for left, sign, right in tests)), value, _UNDEFINED
    )


def _normal(x: Expr, mean: Expr, sd: Expr, cumulative: Expr) -> Expr:
    z = (x - mean) / sd
    density = apply("EXP", -(z * z) / 2) / (sd * math.sqrt(2 * math.pi))
    return _where(apply("IF", cumulative, apply("NORMSDIST", z), density), (sd, ">", 0))


def _normal_quantile(p: Expr, mean: Expr, sd: Expr) -> Expr:
    return _where(mean + sd * apply("NORMSINV", p), (sd, ">", 0), (p, ">", 0), (p, "<", 1))


def _lognormal(x: Expr, mean: Expr, sd: Expr, cumulative: Expr) -> Expr:
    """At 0 it is 0, where Excel has an error: a survival curve starts there."""
    value = _normal(apply("LN", x), mean, sd, cumulative) / apply("IF", cumulative, 1, x)
    return apply("IF", apply("=", x, 0), 0, value)


def _gamma(x: Expr, shape: Expr, scale: Expr, cumulative: Expr) -> Expr:
    z = x / scale
    inside = apply("EXP", (shape - 1) * apply("LN", z) - z - apply("GAMMALN", shape))
    density = apply("IF", apply("=", x, 0), z ** (shape - 1), inside) / scale
    value = apply("IF", cumulative, apply("gamma_below", shape, z), density)
    return _where(value, (x, ">=", 0), (shape, ">", 0), (scale, ">", 0))


def _gamma_quantile(p: Expr, shape: Expr, scale: Expr) -> Expr:
    return _where(scale * apply("gamma_quantile", shape, p), (scale, ">", 0), (p, "<", 1))


def _beta(x: Expr, a: Expr, b: Expr, cumulative: Expr, low: Expr = ZERO, high: Expr = ONE) -> Expr:
    z, scale = (x - low) / (high - low), apply("GAMMALN", a + b) - apply("GAMMALN", a) - apply("GAMMALN", b)
    inside = apply("EXP", scale + (a - 1) * apply("LN", z) + (b - 1) * apply("LN", 1 - z))
    at_an_end = apply("EXP", scale) * z ** (a - 1) * (1 - z) ** (b - 1)
    density = apply("IF", apply("=", z * (1 - z), 0), at_an_end, inside) / (high - low)
    value = apply("IF", cumulative, apply("beta_below", a, b, z), density)
    return _where(value, (x, ">=", low), (x, "<=", high), (a, ">", 0), (b, ">", 0))


def _beta_quantile(p: Expr, a: Expr, b: Expr, low: Expr = ZERO, high: Expr = ONE) -> Expr:
    return _where(low + (high - low) * apply("beta_quantile", a, b, p), (high, ">", low))


def _weibull(x: Expr, shape: Expr, scale: Expr, cumulative: Expr) -> Expr:
    survival = apply("EXP", -((x / scale) ** shape))
    value = apply("IF", cumulative, 1 - survival, shape / scale * (x / scale) ** (shape - 1) * survival)
    return _where(value, (x, ">=", 0), (shape, ">", 0), (scale, ">", 0))


DISTRIBUTIONS: dict[str, Callable[..., Expr]] = {
    "NORM.DIST NORMDIST": _normal,
    "NORM.S.DIST": lambda z, cumulative=ONE: _normal(z, ZERO, ONE, cumulative),
    "NORM.INV NORMINV": _normal_quantile,
    "NORM.S.INV": lambda p: _normal_quantile(p, ZERO, ONE),
    "LOGNORM.DIST": _lognormal,
    "LOGNORMDIST": lambda x, mean, sd: _lognormal(x, mean, sd, ONE),
    "LOGNORM.INV LOGINV": lambda p, mean, sd: apply("EXP", _normal_quantile(p, mean, sd)),
    "GAMMA.DIST GAMMADIST": _gamma,
    "GAMMA.INV GAMMAINV": _gamma_quantile,
    "BETA.DIST": _beta,
    "BETADIST": lambda x, a, b, low=ZERO, high=ONE: _beta(x, a, b, ONE, low, high),
    "BETA.INV BETAINV": _beta_quantile,
    "WEIBULL.DIST WEIBULL": _weibull,
    "EXPON.DIST EXPONDIST": lambda x, rate, cumulative: _weibull(x, ONE, 1 / rate, cumulative),
}
