"""How often a study tells apart two variants that are equally good. Run `python -m benchmarks.studies`."""

import numpy as np
import scipy

import netsim

REPEATS, SEEDS = 100, 6


def mirror_images(seed: int) -> netsim.StudyResult:
    """On a ring, the even nodes sample or the odd ones. The noise favours one half in each seed."""
    halves = {"even": [0, 2, 4, 6, 8], "odd": [1, 3, 5, 7, 9]}
    scenario = {
        "seed": seed,
        "graph": {"generator": "ring", "nodes": 10},
        "basis": {"bandwidth": 3},
        "sampling": {"method": "given", "nodes": [0]},
        "algorithm": {"step": 1.0},
        "run": {"rounds": 200, "trials": 2, "theory_seconds": 0},
        "report": {"metric": "nmse"},
        "variants": [{"label": label, "set": {"sampling.nodes": nodes}} for label, nodes in halves.items()],
        "study": {"seeds": SEEDS},
    }
    return netsim.run(scenario, actors=0)


if __name__ == "__main__":
    apart, widths = 0, []
    for repeat in range(REPEATS):
        one, other = mirror_images(SEEDS * repeat).summary["variants"]
        apart += other["comparison"] != "not told apart"
        low, high = scipy.stats.ttest_ind(
            *(10 * np.log10(row["by_seed"]) for row in (one, other))
        ).confidence_interval()
        widths.append((other["difference_high"] - other["difference_low"]) / (high - low))
    print(f"Told apart in {apart} of {REPEATS}. The paired interval is {np.median(widths):.2f} of the unpaired one,")
    print(f"and narrower in {sum(each < 1 for each in widths)}.")
