"""What the calls that build facility location on raw rows say about a plain table."""

from .._similarity.tables import ON_ONE_SCALE, warn_of_table
from ._base import Objective
from ._facility import FacilityLocation

_HARM = "the picks may be no better than random"
_SELECT_ADVICE = (
    f"Pass metric='euclidean', which means ExemplarClustering(X), {ON_ONE_SCALE}; "
    "to keep the cosine, pass FacilityLocation(X)"
)


def warn_of_rows(f: Objective) -> None:
    """`f` is the objective that `select` made of raw rows."""
    if isinstance(f, FacilityLocation) and f._fields["metric"] == "cosine":
        warn_of_bare_rows(f._fields["X"])


def warn_of_bare_rows(X: object) -> None:
    warn_of_table(X, "select", _HARM, _SELECT_ADVICE)


def warn_of_default(objective: object, f: Objective, call: str) -> None:
    """`f` is what `objective` made of rows. A cosine that the user asked for by name is taken."""
    is_default = "metric" not in getattr(objective, "keywords", {})
    if is_default and getattr(objective, "func", objective) is FacilityLocation:
        assert isinstance(f, FacilityLocation)
        advice = (
            f"Pass objective=ExemplarClustering, {ON_ONE_SCALE}; to keep the cosine, pass "
            "objective=functools.partial(FacilityLocation, metric='cosine')"
        )
        warn_of_table(f._fields["X"], call, _HARM, advice)
