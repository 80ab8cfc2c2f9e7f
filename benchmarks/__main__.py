import platform
import sys

from benchmarks import (
    actors,
    bases,
    commands,
    faults,
    growth,
    hosts,
    in_process,
    joint_designs,
    kills,
    live,
    readers,
    short_commands,
    suite,
)
from benchmarks.common import Case
from netsim.machine import usable_cores

CASES: dict[str, Case] = {
    "ieee118": commands.ieee118,
    "plan": short_commands.plan,
    "against-numpy": short_commands.against_numpy,
    "sweep": short_commands.sweep,
    "fair-comparison": commands.fair_comparison,
    "first-run": commands.first_run,
    "ieee300": commands.ieee300,
    "many-trials": in_process.many_trials,
    "avx2": in_process.without_avx512,
    "one-trial": in_process.one_trial,
    "faults": faults.rounds,
    "clocks": faults.clocks,
    "without-faults": faults.without_faults,
    "crash-sweep": faults.crash_sweep,
    "theory-curve": faults.theory_curve,
    "nlms": faults.central_nlms,
    "one-pass": faults.one_pass,
    "checkpoints": in_process.checkpoints,
    "readers": readers.against_pandas,
    "bases": bases.eigenvectors,
    "designs": bases.designs,
    "joint-designs": joint_designs.all_cases,
    "large": growth.large,
    "tenfold": growth.tenfold,
    "million": growth.million,
    "large-model": growth.large_model,
    "two-actors": actors.two_actors,
    "two-hosts": hosts.trials_on_two_hosts,
    "fitted-clocks": hosts.fitted_clocks,
    "per-node": actors.per_node,
    "ticks": live.shortest_ticks,
    "kills": kills.campaign,
    "tests": suite.make_test,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"There is no case {unknown.pop()!r}. Choose from: {', '.join(CASES)}")
    print(f"{usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| case | netsim | baseline | ratio |\n|---|---|---|---|")
    for name in sys.argv[1:] or CASES:
        for row in CASES[name]():
            print(f"| {row.case} | {row.measured} | {row.baseline} | {row.ratio:.3g} |", flush=True)
