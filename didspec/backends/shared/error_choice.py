"""From the setting `vcov` to a kind of standard error."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.backends.base.request import Options, Request, ways_of
from didspec.errors import SpecError
from didspec.inference import kinds
from didspec.inference.few_clusters import Automatic, BellMcCaffrey, Jackknife
from didspec.inference.wild import Wild
from didspec.spec.schema import Inference, Spatial
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

CLUSTERING = ("auto", "robust", "cr2", "jackknife", "wild")
_TWO_WAY = ("auto", "robust")


def check_errors(request: Request[Options]) -> Request[Options]:
    vcov = request.inference.vcov
    ways = ways_of(request.roles.get("cluster"))
    name = "conley" if isinstance(vcov, Spatial) else vcov
    if ways and name not in CLUSTERING:
        hint = f"remove vcov to cluster, or set cluster: null under design: for {name} errors"
        raise SpecError(f"cluster cannot apply with vcov: {name}", request.at("cluster"), hint)
    if len(ways) == 2 and name not in _TWO_WAY:
        hint = "keep the way with fewer clusters, or remove vcov"
        raise SpecError(f"vcov: {name} cannot cluster in two ways", request.at("cluster"), hint)
    return request


def choose_kind(
    inference: Inference,
    fixed: Sequence[Factor],
    clusters: Sequence[kinds.Clusters],
    places: Array | None,
) -> kinds.ErrorKind:
    match inference.vcov:
        case Spatial(conley=conley) if places is not None:
            return kinds.Spatial(
                fixed=fixed,
                places=places,
                cutoff=conley.cutoff,
                unit=conley.distance_unit,
                kernel=conley.kernel,
            )
        case "iid":
            return kinds.Iid(fixed=fixed)
        case "cr2":
            return BellMcCaffrey(fixed=fixed, clusters=clusters)
        case "jackknife":
            return Jackknife(fixed=fixed, clusters=clusters)
        case "wild":
            return Wild(fixed=fixed, clusters=clusters, reps=inference.reps)
        case "auto" if len(clusters) == 1:
            return Automatic(fixed=fixed, clusters=clusters)
    if clusters:
        return kinds.Clustered(fixed=fixed, clusters=clusters)
    return kinds.Robust(fixed=fixed)
