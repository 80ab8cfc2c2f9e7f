"""What a live run adds to its result: the trace, each link's figures, and whether the tick was kept."""

import math

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.planning import Plan
from netsim.planning.inputs.traces import unknown_warning
from netsim.presentation.advice import setting
from netsim.readers.trace import Events, describe_network
from netsim.results import Result
from netsim.results.trace import trace_file
from netsim.results.types import LinkTable
from netsim.running.live_run.live_trace import ABSENCES, LiveTrace
from netsim.running.live_run.measured_clocks import measured_clocks
from netsim.running.live_run.status import LiveStatus

_MOST_OVERRUN = 0.01  # the share of the rounds that a machine's median node may miss
_FEW_OVERRUNS = 2  # so few are not the tick's fault, if the work fits in it
_HEADROOM = 4.0  # Ray's own threads and the command take their share of the processor, and not evenly


def _link_table(plan: Plan, trace: LiveTrace) -> LinkTable:
    network = plan.setup.network
    assert network is not None
    _, links, lags = trace.messages()
    count = len(network.ids)
    longest_lag = np.zeros(count, np.int64)
    np.maximum.at(longest_lag, links, lags)
    lost = np.bincount(links[lags == 0], minlength=count)
    late = np.bincount(links[lags > 0], minlength=count)
    mean_lag = np.bincount(links, lags, count) / np.where(late, late, np.nan)
    senders, receivers = plan.labels.at(network.sources), plan.labels.at(network.targets)
    return LinkTable(senders, receivers, np.maximum(trace.due, lost + late), lost, late, mean_lag, longest_lag)


def _rounded_up(seconds: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(seconds))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * decade >= seconds * 0.999)
    return float(f"{digit * decade:.1g}")


def _better_tick(status: LiveStatus, hosts: Array, missed_share: Array, overruns: Array) -> tuple[float, str] | None:
    """Return a longer tick and a warning that suggests it, if a machine was too slow for the run's tick. Else None.

    A node overruns when its work outlasts a round, so that it misses rounds. The three arrays give each node's host,
    the share of its rounds that it missed in that way, and how many times it overran.
    """
    shares = {
        host: float(np.median(missed_share[hosts == host]))
        for host in status.hosts
        if np.median(overruns[hosts == host]) > _FEW_OVERRUNS or status.round_seconds(host) > status.tick / 2
    }
    if not shares or max(shares.values()) <= _MOST_OVERRUN:
        return None
    worst = max(shares, key=shares.__getitem__)
    tick = _rounded_up(max(2 * status.tick, _HEADROOM * max(map(status.round_seconds, shares))))
    return tick, (
        f"A tick of {status.tick:g} s was not kept: the nodes on {worst} overran, "
        f"and missed {shares[worst]:.0%} of the rounds. Try {setting('run.tick', f'{tick:g}')}"
    )


def add_live_figures(result: Result, plan: Plan, trace: LiveTrace, events: Events, status: LiveStatus) -> None:
    """Add the trace, the table of links and the summary's `live` to the result of a live run.

    Parameters
    ----------
    result : Result
        It is changed in place.
    trace : LiveTrace
        After the last round.
    events : Events
        The rows of the trace.
    """
    network = plan.setup.network
    assert network is not None
    labels = plan.labels
    facts = {"rounds": str(trace.round)} | describe_network(labels, network.sources, network.targets)
    result.trace = trace_file(events, labels, facts, trace.repairs)
    result.links = links = _link_table(plan, trace)
    result.drawing["absences"] = absences = trace.absences()

    node, kind, first, last = absences.T
    missed_rounds = {
        name: np.bincount(node, np.where(kind == number, last - first + 1, 0), len(labels))
        for number, name in enumerate(ABSENCES)
    }
    overruns = np.bincount(node[kind == ABSENCES.index("overrun")], minlength=len(labels))
    better = _better_tick(status, np.array(status.hosts)[trace.owner], missed_rounds["overrun"] / trace.round, overruns)
    ran = trace.round - np.sum(list(missed_rounds.values()), axis=0)
    _, link, lags = trace.messages()
    result.summary["live"] = {
        "sent": int(links.sent.sum()),
        "lost": int(links.lost.sum()),
        "late": int(links.late.sum()),
        "overrun": int(missed_rounds["overrun"].sum()),
        "dead": int(missed_rounds["dead"].sum()),
        "unknown": int(missed_rounds["unknown"].sum()),
        "dropped": {why: status.dropped[why] for why in ("forged", "repeated", "stale", "malformed", "overflowed")},
        "suggested_tick": better[0] if better else None,
        "clocks": measured_clocks(status.tick, ran, missed_rounds["overrun"], links, link[lags > 0], lags[lags > 0]),
    }
    if overflowed := status.dropped["overflowed"]:
        result.summary["warnings"].append(
            f"{counted(overflowed, 'datagram')} found no room in the actors' own socket buffers. They count among the "
            "lost, but the network did not lose them. Linux caps those buffers: raise the caps on every machine with "
            "`sysctl -w net.core.rmem_max=4194304 net.core.wmem_max=4194304` or more, or use a longer tick or fewer "
            "trials."
        )
    if better:
        result.summary["warnings"].append(better[1])
    if warning := unknown_warning(labels, events):
        result.summary["warnings"].append(f"Records are missing: {warning}")
