"""How many planted blunders are found among the Clear Lake stations, and how many good stations go with them.

python -m tests.benchmarks.blunders
"""

import numpy as np

from isogal.base.arrays import has_flag
from isogal.stages.assess.assessment import assess
from tests.benchmarks.gridding import SHARED
from tests.interpolation import surveys

DRAWS = 5


def plant(values, seed):
    """The values with blunders of 10 to 60 mGal, of either sign, in 1 % of them; and which those are."""
    random, planted = np.random.default_rng(seed), np.zeros(len(values), bool)
    planted[random.choice(len(values), len(values) // 100, replace=False)] = True
    return values + planted * random.uniform(10, 60, len(values)) * random.choice([-1, 1], len(values)), planted


def main():
    longitude, latitude, values = surveys.clear_lake(SHARED)
    for limit in ("local", 10):
        found, lost = [], []
        for seed in range(DRAWS):
            spoiled, planted = plant(values, seed)
            project = surveys.project_of(quality={"max_cv_residual": limit})
            flagged = has_flag(assess(project, surveys.station_table(longitude, latitude, spoiled)).stations, "blunder")
            found.append(flagged[planted].mean())
            lost.append(flagged[~planted].mean())
        print(f"limit {limit}, {DRAWS} draws: found {np.mean(found):.1%} (worst {min(found):.1%}), ", end="")
        print(f"others flagged {np.mean(lost):.2%} (worst {max(lost):.2%})", flush=True)


if __name__ == "__main__":
    main()
