"""What a programme monitors and a fit compares: outcomes that are counted only when they are asked for."""

from markov.engine.model import Flow, Reward, Step
from markov.formulas.tree import ONE, Expr, product
from markov.models.screening import harms
from markov.models.screening.people import DECLINES, ELIGIBLE, NEGATIVE, Colon, People
from markov.study.files.sheet import key
from markov.study.tables.frames import Row


def monitored_outcomes(people: People) -> list[str]:
    """A lesion that is switched off is named too, and counts nothing."""
    lesions = people.study.rows("Lesions")
    polyps, cancers = (
        [key(row["name"]) for row in lesions if row["kind"] == kind] for kind in ("polyp", "cancer")
    )
    sites = [key(row["name"]) for row in people.sites]
    basic = [
        *("years_alive", "years_undiagnosed", "positive_tests", "negative_tests"),
        *(f"{kind}_colonoscopies" for kind in ("follow_up", "surveillance", "diagnostic")),
        *(f"years_with_{name}" for name in ("polyp", "cancer", *polyps, *cancers)),
        *(f"polyp_years_{name}" for name in (*polyps, *sites)),
        *(f"cases_{name}" for name in (*cancers, *sites)),
    ]
    further = [
        *("invitations", "participants", "cancers_found", "advanced_adenomas_found", "polyps_found"),
        *(f"found_{name}" for name in (*polyps, *cancers)),
        *("cancer_onsets", *(f"onsets_from_{name}" for name in ("none", *polyps))),
        *(["interval_cancers"] if people.negative is NEGATIVE else []),
        *(f"deaths_{name}" for name in sites if people.keeps_site),
    ]
    # A study of format 1 may have a parameter of such a name, and its targets mean that.
    return list(dict.fromkeys([*basic, *(name for name in further if name not in people.study.inputs)]))


def prevalence(people: People, colon: Colon) -> list[Reward]:
    counted = ["years_undiagnosed", *(f"years_with_{key(lesion['name'])}" for _, lesion in colon.present[:1])]
    if colon.present:
        counted.append("years_with_cancer" if colon.cancer else "years_with_polyp")
    for site, lesion in () if colon.cancer else colon.present:
        counted += [f"polyp_years_{key(row['name'])}" for row in (lesion, people.sites[site])]
    return [Reward(outcome, ONE) for outcome in counted]


def finding(people: People, done: harms.Procedure, lesion: Row | None) -> harms.Procedure:
    """The same procedure, counted by the most advanced lesion that it finds."""
    if lesion is None:
        return done
    counted = [f"found_{key(lesion['name'])}", f"{lesion['kind']}s_found"]
    if lesion in people.advanced:
        counted.append("advanced_adenomas_found")
    return done._replace(rewards=(*done.rewards, *map(harms.event, counted)))


def invitation(people: People, tests: list[Row], offered: Expr, attends: Expr) -> Step:
    """Counts a round's invitations and participants, and forgets the results of the round before."""
    takes_one = 1 - product(1 - people.uptake(test) for test in tests)
    invited = harms.event("invitations", amount=offered)
    taking_part = (invited, harms.event("participants", amount=offered * attends * takes_one))
    flows = []
    for colon in people.colons:
        eligible = people.state(colon, ELIGIBLE)
        for recall in dict.fromkeys((ELIGIBLE, people.negative)):
            flows.append(Flow(people.state(colon, recall), eligible, ONE, taking_part))
        if people.declines is DECLINES:
            flows.append(Flow(people.state(colon, DECLINES), people.state(colon, DECLINES), ONE, (invited,)))
    return Step("Invitation", tuple(flows), limits=people.take_limits())
