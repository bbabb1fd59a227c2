"""The kinds of model. Each is a `markov.study.kind.Kind`."""

from markov.models.general import GENERAL_KIND
from markov.models.screening import SCREENING_KIND

KINDS = (GENERAL_KIND, SCREENING_KIND)
