"""What a live run adds to its result: the trace, each link's figures, and whether the tick was kept."""

import math

import numpy as np

from netsim.arrays import Array
from netsim.planning import Plan
from netsim.planning.inputs.traces import unknown_warning
from netsim.presentation.advice import setting
from netsim.readers.trace import Events, describe_network
from netsim.results import Result
from netsim.results.trace import trace_file
from netsim.results.types import LinkTable
from netsim.running.live_run.status import LiveStatus
from netsim.running.live_run.trace_builder import ABSENCES, TraceBuilder

_MOST_OVERRUN = 0.01  # of the rounds, for a machine's median node
_PAUSES = 2  # so few overruns are not the tick's fault, if the work fits in it
_HEADROOM = 4.0  # Ray's own threads and the command take their share, and not evenly


def _links(plan: Plan, trace_builder: TraceBuilder) -> LinkTable:
    network, (_, links, lags) = plan.setup.network, trace_builder.messages()
    assert network is not None
    count, longest = len(network.ids), np.zeros(len(network.ids), np.int64)
    np.maximum.at(longest, links, lags)
    lost, late = (np.bincount(links[kind], minlength=count) for kind in (lags == 0, lags > 0))
    mean_lag = np.bincount(links, lags, count) / np.where(late, late, np.nan)
    ends = plan.labels.at(network.sources), plan.labels.at(network.targets)
    return LinkTable(*ends, np.maximum(trace_builder.due, lost + late), lost, late, mean_lag, longest)


def _rounded_up(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return float(f"{next(step for step in (1, 2, 5, 10) if step * decade >= seconds * 0.999) * decade:.1g}")


def _better_tick(live_status: LiveStatus, hosts: Array, overrun: Array, times: Array) -> tuple[float, str] | None:
    """For each node: its host, the share of its rounds that it overran, and how often."""
    shares = {
        host: float(np.median(overrun[hosts == host]))
        for host in live_status.hosts
        if np.median(times[hosts == host]) > _PAUSES or live_status.work(host) > live_status.tick / 2
    }
    if not shares or shares[worst := max(shares, key=shares.__getitem__)] <= _MOST_OVERRUN:
        return None
    tick = _rounded_up(max(2 * live_status.tick, _HEADROOM * max(map(live_status.work, shares))))
    return tick, (
        f"A tick of {live_status.tick:g} s was not kept: the nodes on {worst} overran, "
        f"and missed {shares[worst]:.0%} of the rounds. Try {setting('run.tick', f'{tick:g}')}"
    )


def add_live_figures(
    result: Result, plan: Plan, trace_builder: TraceBuilder, events: Events, live_status: LiveStatus
) -> None:
    network, labels, rounds = plan.setup.network, plan.labels, trace_builder.round
    assert network is not None
    result.trace = trace_file(
        events, labels, {"rounds": str(rounds)} | describe_network(labels, network.sources, network.targets)
    )
    result.links = links = _links(plan, trace_builder)
    result.drawing["absences"] = absences = trace_builder.absences()
    node, kind, first, last = absences.T
    missed = {name: np.bincount(node, (last - first + 1) * (kind == n), len(labels)) for n, name in enumerate(ABSENCES)}
    times = np.bincount(node[kind == ABSENCES.index("overrun")], minlength=len(labels))
    better = _better_tick(
        live_status, np.array(live_status.hosts)[trace_builder.owner], missed["overrun"] / rounds, times
    )
    result.summary["live"] = {
        **{name: int(getattr(links, name).sum()) for name in ("sent", "lost", "late")},
        **{name: int(each.sum()) for name, each in missed.items()},
        "dropped": {why: live_status.dropped[why] for why in ("forged", "repeated", "stale", "malformed")},
        "suggested_tick": better and better[0],
    }
    result.summary["warnings"] += [better[1]] if better else []
    if warning := unknown_warning(labels, events):
        result.summary["warnings"].append(f"Records are missing: {warning}")
