"""The wording of a plan: its graph, signal, sampling, rule and theory."""

import math
from collections.abc import Mapping
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.clocks import clock_facts, has_idle_nodes
from netsim.presentation.design import design_facts, step_text
from netsim.presentation.held_out import alternatives_text
from netsim.presentation.metrics import (
    differs,
)
from netsim.presentation.quantities import both, db
from netsim.presentation.radio import energy_facts, talk_facts


def instability(theory: dict[str, Any]) -> str:
    """Say why a theory has no steady state: "unstable" if the error grows, or else "no steady state"."""
    return "unstable" if theory.get("grows", True) else "no steady state"


def _theory_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    theory = summary["theory"]
    fault_free = summary["theory_without_faults"]
    facts = {"Theory": theory_text(theory) if theory else f"none: {summary['theory_reason']}"}
    if theory and theory.get("msd") and summary["links"]:
        facts["Theory"] += f"; MSD {db(theory['msd'])}"
    if theory and theory.get("curve_reason"):
        facts["Its curve"] = f"none: {theory['curve_reason']}"
    if fault_free:
        facts["No faults"] = theory_text(fault_free)
    return facts


def theory_text(theory: dict[str, Any]) -> str:
    """Describe a theory's steady state and rate, or why it has none."""
    rate = theory["rate"]
    speed = f", rate {rate:.6g} ({-1 / math.log10(rate):,.0f} rounds for each 10 dB)" if rate and rate < 1 else ""
    if differs(theory, "working_mse"):
        of_all = f"MSE {db(theory['mse'])}" if theory["stable"] else instability(theory)
        return f"working MSE {both(theory['working_mse'])}{speed}; over all nodes, {of_all}"
    return f"MSE {both(theory['mse'])}{speed}" if theory["stable"] else instability(theory)


def _sampling_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    sampling = summary["sampling"]
    count = len(sampling["nodes"])
    mse = sampling["mse"]
    bound = sampling["bound"]
    facts = {"Sampling": f"{sampling['method']}: {counted(count, 'node')}, {sampling['rate']:,.4g} samples a round"}
    facts["Sampling"] += " if all acted" * has_idle_nodes(summary)
    if count < summary["nodes"]:
        facts["Sampled"] = some_of(sampling["nodes"], 12)
    if sampling.get("added"):
        facts["Added"] = some_of(sampling["added"], 40)
    if mse and bound and not sampling.get("spare"):
        rivals = "set of this size" if sampling.get("cost") is None else "allowed set"
        facts["Design"] = (
            f"BLUE MSE {mse:.4g} from noise alone, summed over the nodes; "
            f"at most {max(0, mse / bound - 1):.1%} above the best {rivals}"
        )
    if sampling.get("cost") is not None:
        facts["Sampling"] += f", at a cost of {sampling['cost']:,.6g}"
    if sampling.get("posterior_variance") is not None:
        facts["Design"] = (
            f"a variance of {sampling['posterior_variance']:.4g} is left in the band, summed over the nodes; "
            f"no allowed set can leave less than {sampling['posterior_bound']:.4g}"
        )
    if spare := sampling.get("spare"):
        certainty = "exact" if spare["exact"] else "searched, so a worse one may exist"
        without = f"without {some_of(spare['worst_nodes'], 12)}; {certainty}"
        if "worst_rate" in spare:
            price = sampling["rate"] - spare["samples_without"]
            facts["Spares"] = f"they add {price:.3g} samples a round to {spare['samples_without']:.3g}"
            facts["Worst crash"] = (
                f"a rate of at most {spare['worst_rate']:.6g}, and a working MSE of at most {spare['worst_mse']:.4g}; "
                f"the targets are tightest {without}"
            )
        else:
            facts["Worst loss"] = (
                f"{'posterior variance' if summary.get('prior') else 'BLUE MSE'} {spare['worst_mse']:.4g} {without}"
            )
    return facts | talk_facts(sampling)


def _in_band_phrases(signal: dict[str, Any]) -> list[str]:
    """Return a list of one phrase that says how much of the signal lies in the band, or [] if that is unknown."""
    if signal.get("variation_in_band") is not None:
        whose = "the training readings'" if signal["training_readings"] else "its"
        return [f"which holds {signal['variation_in_band']:.1%} of {whose} variation about the nodes' means"]
    return [] if signal["in_band"] is None else [f"{signal['in_band']:.2%} of its energy in the band"]


def _expected_text(summary: Mapping[str, Any]) -> str:
    """Describe the RMSE that was expected before the run at the nodes without a sensor."""
    signal = summary["signal"]
    method = signal["expected_by"]
    on = "held-back training readings" if signal["training_readings"] else "all the readings"
    if (kernel := summary.get("kernel")) and kernel["histories"] < summary["nodes"]:
        on = "the training readings, leaving out each sensor"
    worse = "may do worse" if summary["step"] is None else "moves a step at a time, and may do far worse"
    forwarding = summary.get("forwarding")
    is_central_filter = forwarding and method == "kalman" and summary["exchanges"] >= forwarding["hops"]
    caveat = "" if method == summary["algorithm"] or is_central_filter else f"; {summary['algorithm']} {worse}"
    return (
        f"RMSE {signal['expected_rmse']:.3g} at a node without a sensor, against {signal['expected_mean_rmse']:.3g} "
        f"for the plain mean; by {method} on {on}, without faults{caveat}"
    )


def _kernel_text(summary: Mapping[str, Any]) -> str:
    kernel = summary["kernel"]
    parts = [f"over {' and '.join('the graph' if each == 'graph' else each for each in kernel['over'])}"]
    if kernel["length"]:
        parts[0] += f", length {kernel['length']:.3g}, exponent {kernel['exponent']:.2g}"
        parts[0] += f", anisotropy {kernel['anisotropy']:.2g}" if kernel["anisotropy"] > 1.05 else ""
    if kernel["trend"]:
        parts.append(f"the mean follows {some_of(list(kernel['trend']))}")
    return "; ".join([*parts, f"{kernel['histories']:,} of {counted(summary['nodes'], 'node')} have a history"])


def layout_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a line of text for each input table that says how it was read, under a heading such as "Table 1"."""
    layouts = summary.get("layouts", {})
    return {
        f"Table {number}" if len(layouts) > 1 else "Table": f"{name}: {layout['description']}"
        for number, (name, layout) in enumerate(layouts.items(), 1)
    }


def width_text(summary: Mapping[str, Any]) -> str:
    """Say how many coefficients the nodes learn, as in "bandwidth 10"."""
    return f"{'regressors of length' if summary.get('regression') else 'bandwidth'} {summary['bandwidth']}"


def baseline_names(summary: Mapping[str, Any]) -> dict[str, str]:
    """Name those of the two baselines of a scenario with regressors that have a theory, by their keys."""
    names = {"alone": "no cooperation", "centralised": "centralised LMS"}
    return {key: name for key, name in names.items() if (summary.get("regression") or {}).get(key)}


def _regression_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    regression = summary.get("regression") or {}
    facts = {}
    if names := baseline_names(summary):
        figures = [
            f"{db(regression[key]['msd']) if regression[key]['stable'] else 'unstable'} with {name}"
            for key, name in names.items()
        ]
        facts["Baselines"] = f"MSD {' and '.join(figures)}, by their theory without faults"
    if regression.get("step_limit"):
        facts["Stable"] = f"for steps below {regression['step_limit']:.4g}"
    return facts


def _outage_text(outage: Mapping[str, Any]) -> str:
    text = (
        f"{counted(outage['edges'], 'edge')} from round {outage['from']:,}: the band turns by "
        f"{math.degrees(outage['angle']):.3g}°, which leaves {both(outage['out_of_band'])} of the signal outside it"
    )
    rows = {"stale_mse": "stale rows", "updated_mse": "new rows"}
    if known := [f"{db(outage[key])} with {name}" for key, name in rows.items() if outage[key] is not None]:
        text += f"; a steady MSE of {', '.join(known)}"
    return text


def _signal_text(summary: Mapping[str, Any]) -> str:
    signal = summary["signal"]
    parts = []
    if signal["readings"]:
        parts.append(f"{counted(signal['readings'], 'reading')}, {counted(signal['gaps'], 'gap')}")
    if signal.get("cycles") is not None:
        parts.append(f"a flow on {counted(summary['nodes'], 'edge')} with {counted(signal['cycles'], 'cycle')}")
    if signal.get("process"):
        parts.append(signal["process"])
    if signal.get("clusters"):
        parts.append(counted(signal["clusters"], "cluster"))
    parts.append(width_text(summary))
    return ", ".join(parts + _in_band_phrases(signal))


def _algorithm_text(summary: Mapping[str, Any]) -> str:
    parts = [summary["algorithm"]]
    if summary["step"] is not None:
        parts.append(step_text(summary))
    if (summary.get("exchanges") or 1) > 1:
        parts.append(f"{summary['exchanges']} exchanges a round")
    if summary["links"]:
        parts.append(f"over {counted(summary['links'], 'link')}")
    if forwarding := summary.get("forwarding"):
        to = "every node" if forwarding["sink"] is None else f"the sink {forwarding['sink']}"
        parts.append(f"in up to {counted(forwarding['hops'], 'hop')} to {to}")
    return ", ".join(parts)


def plan_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on the plan: the graph, signal, sampling, algorithm and theory."""
    signal = summary["signal"]
    components = summary["components"]
    facts = {"Graph": f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], 'edge')}"}
    if summary["edges"]:
        facts["Graph"] += f", {counted(components, 'component')}"
    facts["Signal"] = _signal_text(summary)
    if prior := summary.get("prior"):
        facts["Prior"] = f"from the first {counted(signal['training_readings'], 'reading')}"
        facts["Prior"] += ", at the sensors alone" if signal.get("learnt_at") == "sensors" else ""
        if summary.get("kernel"):
            facts["Kernel"] = _kernel_text(summary)
        elif summary["edges"]:
            facts["Prior"] += f"; {prior['graph_share']:.0%} of its covariance is the graph's"
    facts |= _sampling_facts(summary)
    facts["Algorithm"] = _algorithm_text(summary)
    facts |= design_facts(summary) | clock_facts(summary)
    if summary.get("tick") and "live" not in summary:
        facts["Live"] = f"a round every {summary['tick']:g} s; the theory knows nothing of the real network"
    if signal.get("expected_rmse") is not None:
        facts["Expected"] = _expected_text(summary)
    if (left_out := signal.get("left_out")) and left_out["mean_rmse"] is not None:
        facts["Left out"] = (
            f"RMSE {left_out['rmse']:.4g} at each sensor in turn, in training, against {left_out['mean_rmse']:.4g} for "
            f"the others' mean{alternatives_text(left_out)}"
        )
    if not signal["readings"]:
        facts |= _theory_facts(summary)
    facts |= _regression_facts(summary)
    facts |= {"Outage": ". ".join(map(_outage_text, summary["outages"]))} if summary.get("outages") else {}
    if lms := summary.get("lms"):
        facts["Small step"] = f"MSE {both(lms['small_step_mse'])}, rate {lms['small_step_rate']:.6g}"
        facts["Stable"] = f"for steps below {lms['step_limit']:.4g}"
    return facts if "status" in summary else facts | energy_facts(summary)
