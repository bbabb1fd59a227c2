"""The methods in plain sentences. Each is drawn from the study or a result, and none is supposed."""

from collections.abc import Iterable, Iterator

from markov.committee.evidence import Evidence
from markov.engine.timeline import Timeline
from markov.report.document import Block, Diagram, Text
from markov.report.words import counted, figure, joined, label, lower
from markov.study.study import Study
from markov.study.tables.schema import COMMON_TABLES

_NAMED = 24  # the most strategies or states to name in a sentence
_CORRECTIONS = {
    "trapezoid": "A half-cycle correction is applied, by the trapezoidal rule.",
    "simpson": "Time within a cycle is counted by Simpson's rule.",
    "start": "People are counted at the start of each cycle, with no half-cycle correction.",
    "end": "People are counted at the end of each cycle, with no half-cycle correction.",
}
_LENGTHS = {1.0: "one year", 1 / 12: "one month", 1 / 52: "one week"}


def methods(evidence: Evidence) -> list[Block]:
    """A section for which the study holds nothing is left out."""
    sections = {
        "Population": _population,
        "Strategies": _strategies,
        "Perspective": _perspective,
        "Time horizon": _horizon,
        "Discounting": _discounting,
        "Outcomes and the decision rule": _outcomes,
        "Currency and prices": _prices,
        "Inputs": _inputs,
        "Uncertainty": _uncertainty,
        "Model": _model,
    }
    blocks: list[Block] = []
    for heading, sentences in sections.items():
        if text := " ".join(sentences(evidence)):
            blocks += [Text(heading, "heading"), Text(text)]
    for page in evidence.reports["check"].pages:
        if diagrams := [block for block in page.blocks if isinstance(block, Diagram)]:
            blocks += [
                *diagrams,
                *(text for text in page.blocks if isinstance(text, Text) and text.style == "note"),
            ]
    return blocks


def _timelines(study: Study) -> list[Timeline]:
    return [people.scope.timeline() for _, people in study.subgroups()] or [study.scope.timeline()]


def _described(study: Study, table: str, names: Iterable[str]) -> list[str]:
    meanings = {row["name"]: row.text("description").rstrip(".") for row in study.rows(table)}
    if table == "Strategies":
        meanings |= {
            one.name: meanings.get(one.name) or study.kind.wording.strategy(study, one)
            for one in study.strategies
        }
    return [f"{name} ({meanings[name]})" if meanings.get(name) else name for name in names]


def _population(evidence: Evidence) -> Iterator[str]:
    study = evidence.study
    ages = dict.fromkeys(f"{timeline.start_age:g}" for timeline in _timelines(study))
    start = f" from age {' or '.join(ages)}" * (list(ages) != ["0"])  # 0 is also where age plays no part
    yield (
        f"The model {'is a decision tree' if study.timeless else 'follows a cohort'}{start}, and "
        f"results are {evidence.words.people}."
    )
    if subgroups := study.rows("Subgroups"):
        shares = (f"{row['name']} ({100 * study.scope.cell(row, 'weight').value:.4g}%)" for row in subgroups)
        yield f"Each subgroup is run apart, and they are then weighted together: {joined(shares)}."


def _strategies(evidence: Evidence) -> Iterator[str]:
    study = evidence.study
    names = _described(study, "Strategies", [choice.name for choice in study.strategies])
    count = counted(len(names), "strategy is modelled", "strategies are compared")
    yield f"{count}: {joined(names)}." if len(names) <= _NAMED else f"{count}."


def _perspective(evidence: Evidence) -> Iterator[str]:
    if perspective := evidence.study.about("perspective"):
        yield f"The study's perspective is: {perspective.rstrip('.')}."


def _horizon(evidence: Evidence) -> Iterator[str]:
    if evidence.study.timeless:
        return
    spans, corrections = [], []
    for timeline in _timelines(evidence.study):
        length, years = timeline.cycle_length, timeline.cycles * timeline.cycle_length
        named = (name for value, name in _LENGTHS.items() if abs(value - length) < 1e-9)
        cycles = f"{counted(timeline.cycles, 'cycle')} of {next(named, f'{length:.4g} years')}"
        end = f", to age {timeline.ages[-1]:g}" * bool(timeline.start_age)
        spans.append(f"{years:.4g} year{'s' * (years != 1)}{end}, in {cycles}")
        corrections.append(
            _CORRECTIONS.get(timeline.correction, f"The within-cycle correction is '{timeline.correction}'.")
            if timeline.cycle_weights is None
            else "In place of a half-cycle correction, cycles are weighted by the formula cycle_weights."
        )
    spans, corrections = list(dict.fromkeys(spans)), list(dict.fromkeys(corrections))
    yield f"The horizon is {'; or '.join(spans)}{', by subgroup' * (len(spans) > 1)}."
    yield corrections[0] if len(corrections) == 1 else "The within-cycle correction differs by subgroup."


def _discounting(evidence: Evidence) -> Iterator[str]:
    study = evidence.study
    rates = "nothing is discounted" if study.timeless else study.kind.wording.discounting(study)
    yield f"{rates[:1].upper()}{rates[1:]}."
    if any(name.startswith("discount_") for name in study.set_names):
        yield "Some strategies or subgroups set rates of their own."


def _outcomes(evidence: Evidence) -> Iterator[str]:
    words, result = evidence.words, evidence.results["run"]
    counts = [lower(label(name)) for name in result.outcome.values if result[name].any()]
    yield f"The model counts: {joined(counts)}."
    yield (
        f"Strategies are ranked by {lower(label(words.burden))}, and their benefit is measured in "
        f"{lower(label(words.benefit))}. Those that are dominated, outright or by extension, are set aside, "
        "and each of the rest is compared with the one before it."
    )
    if "class" in result:
        yield "This is done within each class of strategy."
    else:
        yield f"The preferred strategy has the most net benefit at {words.per(words.threshold)}."


def _prices(evidence: Evidence) -> Iterator[str]:
    if currency := evidence.study.about("currency"):
        yield f"Costs are in {currency}."
    if year := evidence.study.about("price year"):
        yield f"The price year is {year}."


def _inputs(evidence: Evidence) -> Iterator[str]:
    study = evidence.study
    yield (
        f"Appendix A lists the settings and {counted(len(study.rows('Parameters')), 'parameter')}, "
        "with the sources that the study gives."
    )
    chosen = {given.name: study.scope[name] for name, given in study.inputs.items() if given.text("choices")}
    if choices := [f"{name} = {value.value}" for name, value in chosen.items() if value.op == "text"]:
        yield f"Where the study offers a choice, it is run with: {joined(choices)}."
    if study.scenarios:
        yield f"These scenarios are in force throughout: {joined(study.scenarios)}."
    if study.overrides:
        values = joined(f"{name} = {value}" for name, value in study.overrides.items())
        yield f"These values take the place of the study's own: {values}."


def _uncertainty(evidence: Evidence) -> Iterator[str]:
    if (one_way := evidence.results.get("dsa")) is not None:
        varied = counted(one_way.sizes["parameter"], "input was", "inputs were")
        yield f"In one-way analysis, {varied} moved from low to high, one at a time."
    if (drawn := evidence.results.get("psa")) is not None:
        yield (
            f"The probabilistic analysis ran the model for {figure(drawn.attrs['draws'])} draws from the "
            f"study's distributions (sampling: {drawn.attrs['sampling']}; seed: {drawn.attrs['seed']})."
        )


def _model(evidence: Evidence) -> Iterator[str]:
    study, states = evidence.study, evidence.results["check"].state.values
    named = f": {joined(_described(study, 'States', states))}" * (len(states) <= _NAMED)
    held = "" if study.timeless else f" with {counted(len(states), 'health state')}{named}"
    yield f"It is {study.kind.wording.structure(study)}{held}."
    tables = [
        f"{name} ({counted(len(study.rows(name)), 'row')})"
        for name in study.kind.tables
        if study.rows(name) and name not in (*COMMON_TABLES, "Strategies")
    ]
    yield f"These tables define it: {joined(tables)}."
    if lookups := [row["name"] for row in study.rows("Lookups")]:
        yield f"Its look-up tables, whose figures are in the study itself, are: {joined(lookups)}."
