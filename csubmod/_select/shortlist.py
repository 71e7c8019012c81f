"""The lists know little about the first picks, but enough to tell who might be one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.types import Indices
from .._input.arguments import first_occurrences
from .._progress import Phases
from ..objectives._base import Objective, WeightedSum, active_terms
from ..optimizers._run import Run
from .head import head_for
from .order import in_order, on
from .parts import parts_of, split, with_parts
from .surrogate import Surrogate


def with_heads(
    run: Run, surrogates: Sequence[Surrogate | None], seed: int, progress: Phases
) -> list[Surrogate | None]:
    heads: dict[int, float] = {}  # exact classes take their share of a shortlist too
    for part, each in zip(parts_of(run.f), surrogates, strict=True):
        heads[part.term] = max(heads.get(part.term, 0), each.plan.head / part.share if each else 0)
    times = max(each.plan.shortlist for each in surrogates if each)
    count = min(times * round(sum(heads.values())), len(run.constraints.pool))
    rows = _shortlist(run, with_parts(run.f, surrogates), count, times, progress)
    own = zip(surrogates, split(run.f, rows), split(run.f, run.constraints.initial), strict=True)
    return [
        each
        and replace(
            each, head=head_for(each.plan, each.served, each.index, each.labels, few, given, seed)
        )
        for each, (_, few), (_, given) in own
    ]


def _shortlist(run: Run, f: Objective, count: int, times: int, progress: Phases) -> Indices:
    allowed = run.constraints
    loose = allowed._replace(budget=math.inf)
    if allowed.costs is not None:
        loose = loose._replace(pool=allowed.pool[allowed.costs[allowed.pool] <= allowed.budget])
    if allowed.quotas is not None:
        # A few picks need no shorter a shortlist than a whole head does.
        loose = loose._replace(quotas=allowed.quotas.times(max(times, -(-count // run.most))))
    wider = on(run, f, count, progress)._replace(constraints=loose, min_gain=-math.inf, picks=count)
    runs = [wider]
    lean = [(weight, term) for weight, term in active_terms(f) if not term._offers.grows]
    if len(lean) < len(active_terms(f)):
        short = min(count, run.picks)
        runs = [wider._replace(f=WeightedSum(lean)), wider._replace(most=short, picks=short)]
    if allowed.costs is not None:  # greedy will also try gain alone
        runs += [each._replace(constraints=loose._replace(costs=None)) for each in runs]
    return first_occurrences(
        np.concatenate([in_order(each).indices for each in progress.each(runs)])
    )
