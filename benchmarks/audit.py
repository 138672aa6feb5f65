"""`python -m benchmarks audit`

Whether the audit flags what it should, and whether its detectable effect is true.
"""

from __future__ import annotations

import numpy as np
from joblib import Parallel, delayed

import didspec

SAMPLES = 150
SITE = {
    "sites": {"at": [0, 0], "data_loc": ["east", "north"], "distance_unit": "planar"},
    "formula": "y ~ rings(dist, 0.5, 1, post=post)",
}
PANEL = {"formula": "y ~ did(d) | state + year"}
MODELS = {
    "`did` with `hc1`, serially correlated": ({"simulate": "states"}, PANEL, "hc1"),
    "`did`, clustered": ({"simulate": "states"}, PANEL, "auto"),
    "`rings`, one site and local shocks": ({"simulate": "local_shocks"}, SITE, "auto"),
    "`rings`, one site and none": ({"simulate": "local_shocks", "shock": 0}, SITE, "auto"),
}


def audited(data, model, vcov, seed, shift=0.0):
    spec = {**model, "data": {**data, "seed": seed}, "inference": {"vcov": vcov, "placebos": 99}}
    planted = {"derive": {"y": f"y + exposed * ({shift} * (true_effect != 0) - true_effect)"}}
    return didspec.load({**spec, **planted}).run()["model"].diagnostics


def main() -> int:
    print("| Model | Samples | Flagged | Its detectable effect is found |\n|---|---|---|---|")
    with Parallel(-1) as parallel:
        for title, model in MODELS.items():
            first = parallel(delayed(audited)(*model, seed) for seed in range(SAMPLES))
            effects = [found["detectable_effect"] for found in first]
            second = parallel(
                delayed(audited)(*model, SAMPLES + seed, effect)
                for seed, effect in enumerate(effects)
            )
            flagged = np.mean([found["placebo_size_low"] > 0.05 for found in first])
            print(
                f"| {title} | {SAMPLES} | {flagged:.0%} | "
                f"{np.mean([found['placebo_p'] <= 0.05 for found in second]):.0%} |",
                flush=True,
            )
    return 0
