"""The results of `evsi`."""

import xarray as xr

from markov.errors import option
from markov.report.document import GOOD, MUTED, Column, Plot, Report, Series, Table, shaded
from markov.report.words import Words, figure

_HEADINGS = {
    "population_evsi": "Value to the population",
    "study_cost": "Cost of the study",
    "net_gain": "Net gain",
}


def report(words: Words, result: xr.Dataset) -> Report:
    given, sizes, last = result.attrs, result["size"].values, result.isel(size=-1)
    summary = [
        *_best_size(words, result),
        f"A study of size {sizes[-1]:,} is worth {words.spent(last.evsi.item())} {words.people} "
        f"(standard error {words.spent(last.evsi_error.item())}).",
        f"It would observe {given['observed']}.",
        f"To know that exactly is worth {words.spent(given['evppi'])}, and to know everything "
        f"{words.spent(given['evpi'])}.",
        f"With no study, the choice at {words.per(words.threshold)} is {given['preferred']}.",
    ]
    if last.evsi <= 2 * last.evsi_error and last.evsi_error > 0:
        summary.append("The value cannot be told from zero with this many draws.")
    if "net_gain" not in result:
        summary.append(
            f"For the value to a population and the best size, give {option('people')} and the costs."
        )
    title = words.in_burden(f"EVSI {words.people}")
    value = Column(title, result.evsi, figures=3)
    columns = [Column("Size", sizes), value, Column("Standard error", result.evsi_error, value.places)]
    totals = {heading: result[name] for name, heading in _HEADINGS.items() if name in result}
    columns += [Column(words.in_burden(heading), values, 0) for heading, values in totals.items()]
    note = "Size is the number in each arm. By regression on simulated studies (Strong et al. 2015)."
    table = Table("", columns, note, shaded(sizes == given.get("best_size"), GOOD))
    ceiling = Series("If known exactly", sizes[[0, -1]], [given["evppi"]] * 2, "dashed", MUTED)
    series = [Series("EVSI", sizes, result.evsi, "joined"), ceiling]
    charts = [Plot("The value of the study", "Size", title, series, from_zero=True)]
    if totals:
        series = [Series(heading, sizes, values, "joined") for heading, values in totals.items()]
        charts.insert(0, Plot("Value against cost", "Size", words.in_burden("For the population"), series))
    analysis = (
        f"The value of research{': ' * bool(given['design'])}{given['design']}, from {given['draws']:,} draws"
    )
    main = {name: result[name].values for name in ("size", *result.data_vars)}
    return Report(summary, table, [words.first_page(analysis, summary, table, *charts)], main)


def _best_size(words: Words, result: xr.Dataset) -> list[str]:
    if "net_gain" not in result:
        return []
    given, sizes = result.attrs, result["size"].values
    whom = (
        f"That is for {figure(given['people'])} people a year from year {given['delay']:g} to year "
        f"{given['years']:g}, or {figure(given['beneficiaries'])} after discounting."
    )
    if not result.study_cost.any():
        costs = f"{option('fixed_cost')} and {option('cost_each')}"
        return [f"For the best size, give what the study costs: {costs}.", whom]
    if not given["best_size"]:
        return ["At no size tried is the study worth its cost.", whom]
    amount = words.budget if words.costs else words.spent
    best = result.sel(size=given["best_size"])
    end = {sizes[0]: " It is the smallest tried.", sizes[-1]: " It is the largest tried: try larger ones."}
    return [
        f"The best size is {given['best_size']:,}: it is worth "
        f"{amount(best.population_evsi.item())} and "
        f"costs {amount(best.study_cost.item())}.{end.get(given['best_size'], '') * (len(sizes) > 1)}",
        whom,
    ]
