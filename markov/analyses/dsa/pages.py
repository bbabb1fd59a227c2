"""The results of `dsa`."""

from typing import Any

import numpy as np
import xarray as xr

from markov.arrays import Mask
from markov.errors import option
from markov.methods.frontier import FRONTIER, comparison
from markov.methods.thresholds import PREFERRED
from markov.report.decision import against, sides
from markov.report.document import (
    CAUTION,
    Bars,
    Block,
    Column,
    HeatMap,
    Page,
    Report,
    Table,
    Text,
    rounded,
    shaded,
)
from markov.report.words import Words, figure, joined
from markov.study.files.sheet import column_letters


def _main(result: xr.Dataset) -> dict[str, Any]:
    columns = {"parameter": result.parameter.values, "value": result.value.values}
    for name in ("range", "one_way_net_benefit", "one_way_icer", "one_way_preferred"):
        for end in ("low", "high"):
            columns[end if name == "range" else f"{name.removeprefix('one_way_')}_{end}"] = (
                result[name].sel(end=end).values
            )
    return columns


def _changes(result: xr.Dataset) -> Mask:
    return np.asarray(~np.isin(result.one_way_preferred.values, [result.attrs["preferred"], ""]).all(axis=1))


def _impossible(result: xr.Dataset) -> list[str]:
    """Each end of a range that the model cannot take, and why."""
    why = result.get("one_way_impossible")
    return (
        [
            f"{result.parameter.values[at]} cannot go to its {result.end.values[end]} end, so that bar "
            "is left out. "
            f"{why.values[at, end]}"
            for at, end in np.argwhere(why.values != "")
        ]
        if why is not None
        else []
    )


def report(words: Words, result: xr.Dataset) -> Report:
    first, second, best = (result.attrs[name] for name in ("first", "second", "preferred"))
    names = list(result.strategy.values)
    switches = result.isel(switch=result.switch_event.values == PREFERRED)
    deciding = list(dict.fromkeys(switches.switch_parameter.values))
    deciding += [name for name in result.parameter.values[_changes(result)] if name not in deciding]
    count = result.sizes["parameter"]
    summary = [
        f"{best} is preferred at {words.per(words.threshold)}"
        + (
            "; that changes within " + (f"{len(deciding)} of {count} ranges." if count > 1 else "the range.")
            if deciding
            else ", and stays so throughout " + (f"all {count} ranges." if count > 1 else "the range.")
        ),
        f"The tornado is for {first}. {against(words, result, names.index(first), names.index(second))}",
    ]
    for at in range(min(switches.sizes["switch"], 6)):
        switch = switches.isel(switch=at)
        place = f"{switch.switch_parameter.item()} = {figure(switch.switch_value.item(), 4)}"
        summary.append(
            f"Below {place}, {switch.switch_strategy.item()} is preferred; "
            f"above it, {switch.switch_other.item()}."
        )
    if any(words.study.inputs[name.casefold()]["basis"] == "calibrated" for name in deciding):
        summary.append(
            "A calibrated parameter that moves alone no longer fits its targets; see also the PSA."
        )
    if not np.ptp(result.one_way_net_benefit.values, axis=1).any():
        summary.append(
            "What was varied affects neither of these two: "
            f"choose others with {option('pair')} or {option('strategy')}."
        )
    summary += _impossible(result)
    if not result.sizes["switch"]:
        summary.append("There is no threshold within these ranges.")
    table = _one_way(words, result)
    short = Table(
        f"Net benefit of {first} over {second}",
        [Column(c.heading, c.values[:10], c.places) for c in (table.columns[at] for at in (0, 2, 3, 4, 5))],
    )
    tornadoes = [
        _tornado(words, result, metric)
        for metric in sorted(("net_benefit", "icer"), key=lambda name: name != result.attrs["metric"])
    ]
    pages = [
        words.first_page("Deterministic sensitivity analysis", summary, *filter(None, tornadoes)),
        Page("One-way", [table]),
        _thresholds(result),
    ]
    if "two_way_preferred" in result:
        pages.append(Page("Two-way", [_two_way(words, result)]))
    if "scenario" in result.coords:
        pages.append(_scenarios(words, result))
    return Report(summary, short, pages, _main(result))


def _differences(words: Words, result: xr.Dataset) -> tuple[tuple[float, float], xr.DataArray, xr.DataArray]:
    pair = [list(result.strategy.values).index(result.attrs[name]) for name in ("first", "second")]
    cost, effect = (float(values[pair[0]] - values[pair[1]]) for values in sides(words, result))
    ends = [
        result[name].isel(strategy=pair[0]) - result[name].isel(strategy=pair[1])
        for name in ("one_way_burden", "one_way_benefit")
    ]
    return (cost, effect), ends[0], ends[1]


def _one_way(words: Words, result: xr.Dataset) -> Table:
    _, cost, effect = _differences(words, result)
    ends, places = ("low", "high"), Column("", result.one_way_net_benefit.values.ravel(), figures=3).places
    columns = [Column("Parameter", result.parameter), rounded("Value", result.value)]
    columns += [rounded(end.capitalize(), result["range"].sel(end=end)) for end in ends]
    columns += [
        Column(f"Net benefit at {end}", result.one_way_net_benefit.sel(end=end), places) for end in ends
    ]
    for end in ends:
        ratios = map(comparison, cost.sel(end=end).values, effect.sel(end=end).values)
        columns.append(Column(f"{words.ratio} at {end}", ratios, figures=3))
    columns += [Column(f"Preferred at {end}", result.one_way_preferred.sel(end=end)) for end in ends]
    changed = np.flatnonzero(_changes(result))
    title = f"{result.attrs['first']} against {result.attrs['second']}, {words.people}"
    note = "Each parameter is varied alone. In shaded rows another strategy is preferred at one end."
    return Table(title, columns, note, dict.fromkeys(changed.tolist(), CAUTION))


def _tornado(words: Words, result: xr.Dataset, metric: str) -> Bars | None:
    """An ICER has a bar only while it stays in the quadrant that it starts in."""
    (cost, effect), costs, _ = _differences(words, result)
    base, values = words.threshold * effect - cost, result[f"one_way_{metric}"].values
    unit = words.in_burden(f"Change in net benefit {words.people}, from {figure(base)}")
    if metric == "icer":
        if cost * effect <= 0:
            return None
        base, values = cost / effect, np.where(costs.values * cost > 0, values, np.nan)
        unit = f"Change in {words.ratio}, from {figure(base)}"
    spread = np.ptp(values if metric == "icer" else np.nan_to_num(values, nan=base), axis=1)
    order = np.argsort(-np.nan_to_num(spread, nan=np.inf), kind="stable")[:15]
    categories = [
        f"{result.parameter.values[at]} ({' to '.join(map(figure, result['range'].values[at]))})"
        + " †" * bool(np.isnan(values[at]).any())
        for at in order
    ]
    unit += (". † No ICER at one end" if metric == "icer" else ". † One end is impossible") * bool(
        np.isnan(values[order]).any()
    )
    series: dict[str, Any] = {
        f"At its {end} end": (values[order, at] - base).tolist() for at, end in enumerate(("low", "high"))
    }
    title = (
        f"{'ICER' if metric == 'icer' else 'Net benefit'}: "
        f"{result.attrs['first']} against {result.attrs['second']}"
    )
    return Bars(title, unit, categories, series, stacked=False)


def _thresholds(result: xr.Dataset) -> Page:
    blocks: list[Block] = [
        Text("Thresholds", "title"),
        Text("Each parameter is searched alone, over its range.", "note"),
    ]
    for preferring in (True, False):
        switches = result.isel(switch=(result.switch_event.values == PREFERRED) == preferring)
        columns = [Column("Parameter", switches.switch_parameter), rounded("Value", switches.switch_value, 6)]
        if preferring:
            title = "Where the preferred strategy changes"
            columns += [
                Column("Preferred below", switches.switch_strategy),
                Column("Preferred above", switches.switch_other),
            ]
        else:
            title = "Where one strategy starts or stops being dominated by another"
            columns += [
                Column("Strategy", switches.switch_strategy),
                Column("As the value rises, it", switches.switch_event),
                Column("By", switches.switch_other),
            ]
        blocks.append(
            Table(title, columns) if switches.sizes["switch"] else Text(f"{title}: nowhere in these ranges.")
        )
    whole = [name for name in result.attrs["whole_values_only"].split("; ") if name]
    if none := [
        name
        for name in result.parameter.values
        if name not in result.switch_parameter.values and name.casefold() not in whole
    ]:
        blocks.append(Text(f"No threshold in range: {', '.join(none)}."))
    if whole:
        blocks.append(Text(f"Run at their ends only, since they shape the model: {joined(whole)}."))
    return Page("Thresholds", blocks)


def _two_way(words: Words, result: xr.Dataset) -> HeatMap:
    best = result.two_way_preferred.values[::-1]
    letters = {name: column_letters(at) for at, name in enumerate(dict.fromkeys(best.ravel()), start=1)}
    return HeatMap(
        f"The preferred strategy at {words.per(words.threshold)}",
        result.attrs["down"],
        result.attrs["across"],
        [figure(value, 4) for value in result.down.values[::-1]],
        [figure(value) for value in result.across.values],
        [[letters[name] for name in row] for row in best],
        {letter: str(name) for name, letter in letters.items()},
    )


def _scenarios(words: Words, result: xr.Dataset) -> Page:
    best = result.scenario_preferred.values
    frontiers = [
        joined(result.strategy.values[row == FRONTIER][:12]) + "; …" * bool((row == FRONTIER).sum() > 12)
        for row in result.scenario_status.values
    ]
    columns = [
        Column("Scenario", result.scenario),
        Column("Preferred", best),
        Column("On the frontier", frontiers),
    ]
    overview = Table("Scenarios", columns, fills=shaded(best != best[0], CAUTION))
    rows = result[["scenario_burden", "scenario_benefit", "scenario_icer", "scenario_status"]].stack(
        row=("scenario", "strategy")
    )
    columns = [
        Column("Scenario", rows.scenario),
        Column("Strategy", rows.strategy),
        Column("Status", rows.scenario_status),
    ]
    columns += [
        words.column(words.burden, rows.scenario_burden),
        words.column(words.benefit, rows.scenario_benefit),
    ]
    return Page(
        "Scenarios",
        [overview, Table("Every strategy", [*columns, Column(words.ratio, rows.scenario_icer, figures=3)])],
    )
