"""The results of `stratify`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from markov.analyses.stratify import CHEAPEST, SAME_COST, SAME_QALYS, STRATIFIED, UNIFORM
from markov.report.document import (
    GENERAL,
    PERCENT,
    Bars,
    Column,
    HeatMap,
    Page,
    Plot,
    Report,
    Series,
    Table,
    rounded,
)
from markov.report.words import Words, counted, figure, label
from markov.study.files.sheet import column_letters

_MAIN = ("cancer_risk", "mortality_risk", "strategy", "qalys_gained", "cost", "colonoscopies")
_TOTALS = ("colonoscopies", "cancer_cases", "cancer_deaths", "qalys_gained", "cost")
_RISKS = {"cancer_risk": "Relative risk of cancer", "mortality_risk": "Relative risk of other deaths"}


def _main(result: xr.Dataset) -> dict[str, Any]:
    return {name: result[name].values for name in (*_MAIN, "share", "cancer_cases", "cancer_deaths")}


def report(words: Words, result: xr.Dataset) -> Report:
    summary, totals = _summary(words, result), result.totals.dropna("policy", how="all")
    table = Table(
        f"The whole population, {words.people}",
        [Column("Programme", totals.policy), *_figures(words, totals)],
        "Cost includes the risk test.",
    )
    shares = result.share.groupby(result.strategy).sum()
    shares = shares.sortby(-shares)
    chart = Bars(
        "Who is advised what",
        "Percent of people",
        list(shares.strategy.values[:15]),
        {"Percent": list(100 * shares.values[:15])},
    )
    pages = [
        words.first_page(
            f"Stratified screening against {result.attrs['uniform']} for all", summary, table, chart
        ),
        Page("Best strategy", [_map(words, result)]),
    ]
    pages += [Page("By risk", list(_by_risk(words, result))), Page("Few schedules", [_menus(words, result)])]
    if "scenario_totals" in result:
        pages.append(Page("Scenarios", [_scenarios(words, result)]))
    if "gain_draws" in result:
        pages.append(Page("Uncertainty", [_uncertainty(words, result)]))
    columns = [Column(heading, result[name], GENERAL) for name, heading in _RISKS.items()]
    columns += [
        Column("Mean true risk", result.true_risk, 2),
        Column("Percent of people", 100 * result.share, 4),
        Column("Strategy", result.strategy),
    ]
    columns += [words.column(name, result[name]) for name in _TOTALS]
    note = f"Figures are {words.people} of each group, all taking part, without the cost of the risk test."
    pages.append(Page("Groups", [Table("Each risk group", columns, note)]))
    return Report(
        summary, Table(table.title, [table.columns[at] for at in (0, 1, 2, 5, 6)]), pages, _main(result)
    )


def _summary(words: Words, result: xr.Dataset) -> list[str]:
    def of(policy: str, measure: str) -> float:
        return float(result.totals.sel(policy=policy, measure=measure))

    def change(policy: str, measure: str, extra: str) -> str:
        return (
            f"{of(policy, measure):+.1%}" if np.isfinite(of(policy, measure)) else figure(of(policy, extra))
        )

    def matched(policy: str, measure: str, what: str) -> str:
        """Advice changes in steps, so with few groups no threshold matches the uniform programme closely."""
        gap = of(policy, measure)
        return f"At nearest to the same {what} ({gap:+.1%})" if abs(gap) > 0.005 else f"At the same {what}"

    sentences = ["No threshold gives a stratified programme the cost of the uniform one."]
    if np.isfinite(of(SAME_COST, "threshold")):
        sentences[0] = (
            f"{matched(SAME_COST, 'cost_change', 'cost')}, stratifying changes the QALYs gained by "
            f"{change(SAME_COST, 'qaly_change', 'extra_qalys')} "
            f"({figure(of(SAME_COST, 'extra_qalys'))} {words.people})."
        )
    if np.isfinite(of(SAME_QALYS, "threshold")) and np.isfinite(of(SAME_QALYS, "qaly_change")):
        sentences.append(
            f"{matched(SAME_QALYS, 'qaly_change', 'QALYs')}, it changes cost by "
            f"{change(SAME_QALYS, 'cost_change', 'extra_cost')}."
        )
    schedules, price = round(of(STRATIFIED, "schedules")), of(STRATIFIED, "break_even_price")
    worth = f"Against the uniform schedule, the risk test then breaks even at {words.money(price)} a person."
    if schedules == 1:
        worth = "Everyone then gets the same advice, so the risk test adds nothing."
    elif not price > 0:
        worth = "Even with a free risk test, it then does no better than the uniform programme."
    sentences += [
        f"At {words.money(words.threshold)} per QALY, {of(STRATIFIED, 'advice_changed'):.0%} of people get "
        f"other advice than the uniform one, from {counted(schedules, 'strategy', 'strategies')}.",
        worth,
        f"True and predicted risk have a correlation of {result.attrs['risk_correlation']:.2f}.",
    ]
    if "gain_draws" in result:
        low, high = (
            result.gain_draws.sel(policy=STRATIFIED, gain="extra_net_benefit").quantile([0.025, 0.975]).values
        )
        sentences.append(
            f"In 95% of {result.attrs['draws']:,} draws its net benefit over uniform is {words.money(low)} "
            f"to {words.money(high)} {words.people}."
        )
    return sentences


def _figures(words: Words, totals: xr.DataArray) -> list[Column]:
    columns = [Column("Threshold per QALY", totals.sel(measure="threshold"), 0)]
    columns += [words.column(name, totals.sel(measure=name)) for name in _TOTALS]
    changes = {
        "qaly_change": "QALYs gained against uniform",
        "cost_change": "Cost against uniform",
        "advice_changed": "Advice changed",
    }
    columns += [Column(heading, totals.sel(measure=name), PERCENT) for name, heading in changes.items()]
    prices = {
        "break_even_price": "Test price for equal net benefit",
        "cost_neutral_price": "Test price for equal cost",
    }
    return [*columns, *(Column(heading, totals.sel(measure=name), 0) for name, heading in prices.items())]


def _map(words: Words, result: xr.Dataset) -> HeatMap:
    rows, columns = (np.unique(result[name].values) for name in _RISKS)
    order = result.colonoscopies.groupby(result.strategy).mean()
    letters = {
        name: column_letters(at) for at, name in enumerate(order.sortby(order).strategy.values, start=1)
    }
    given = dict(
        zip(zip(*(result[name].values for name in _RISKS), strict=True), result.strategy.values, strict=True)
    )
    return HeatMap(
        f"Each group's best strategy at {words.money(words.threshold)} per QALY",
        _RISKS["cancer_risk"],
        _RISKS["mortality_risk"],
        [f"{risk:g}" for risk in rows[::-1]],
        [f"{risk:g}" for risk in columns],
        [[letters.get(given.get((row, column)), "") for column in columns] for row in rows[::-1]],
        {letter: str(name) for name, letter in letters.items()},
        "Later letters take more colonoscopies.",
    )


def _by_risk(words: Words, result: xr.Dataset) -> Iterator[Plot]:
    for outcome in ("qalys_gained", "cost", "colonoscopies", "cancer_deaths"):
        for risk, heading in _RISKS.items():
            weights = result.share + 1e-12
            means = (result.by_group.sel(outcome=outcome) * weights).groupby(
                result[risk]
            ).sum() / weights.groupby(result[risk]).sum()
            series = [
                Series(name, means[risk], means.sel(programme=name)) for name in result.programme.values
            ]
            yield Plot(
                f"{label(outcome)} by {heading.lower()}",
                heading,
                f"{words.titled(outcome)} {words.people}",
                series,
                from_zero=True,
            )


def _menus(words: Words, result: xr.Dataset) -> Table:
    columns = [
        Column("Schedules allowed", result.menu),
        Column("Offered, and to whom", result.menu_offered),
        Column("Extra QALYs", result.menu_extra_qalys, figures=3),
        Column(f"Extra {words.titled('cost').lower()}", result.menu_extra_cost, figures=3),
        Column("Gain in net benefit", result.menu_gain, figures=3),
        Column("Share of the full gain", result.menu_share_of_gain, PERCENT),
    ]
    note = (
        f"Against uniform screening, {words.people}, before the risk test is paid for. "
        "Not screening is always allowed."
    )
    return Table("When a programme may offer only a few schedules", columns, note)


def _scenarios(words: Words, result: xr.Dataset) -> Table:
    rows = []
    for totals in result.scenario_totals:
        matched = np.isfinite(totals.sel(policy=SAME_COST, measure="threshold"))
        rows += [
            totals.sel(policy=policy) for policy in (UNIFORM, SAME_COST if matched else CHEAPEST, STRATIFIED)
        ]
    table = xr.concat(rows, "row", coords=["scenario", "policy"])
    note = (
        "Where no threshold gives the uniform cost, the lowest-cost programme, at a threshold of 0, is "
        "shown instead."
    )
    return Table(
        f"Scenarios, {words.people}",
        [Column("Scenario", table.scenario), Column("Programme", table.policy), *_figures(words, table)],
        note,
    )


def _uncertainty(words: Words, result: xr.Dataset) -> Table:
    rows = result.gain_draws.dropna("policy", how="all").stack(row=("policy", "gain"))
    figures = {
        "Mean": rows.mean("draw"),
        "2.5th percentile": rows.quantile(0.025, "draw"),
        "97.5th percentile": rows.quantile(0.975, "draw"),
    }
    columns = [
        Column("Programme", rows.policy),
        Column(
            "Against uniform",
            [label(gain) + ", as a share" * gain.endswith("change") for gain in rows.gain.values],
        ),
    ]
    columns += [rounded(name, values, 3) for name, values in figures.items()]
    columns.append(Column("Chance above 0", (rows > 0).mean("draw"), PERCENT))
    note = (
        f"Figures are {words.people}; the price is for one test. Each draw keeps the advice of the base case."
    )
    return Table(f"The gain in {result.attrs['draws']:,} draws", columns, note)
