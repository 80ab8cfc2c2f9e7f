"""The table of a run's figures. A row here is all that sweeps, their files, tables and plots need to show one."""

from typing import NamedTuple


class Figure(NamedTuple):
    """One number of a run's summary.

    Attributes
    ----------
    label : str
        What to call it in a sentence.
    unit : str
        "dB" for a power that is stored linearly and shown in decibels. Empty if it is a plain number.
    place : str
        Its dotted key in a run's summary, if that is not the figure's own.
    has_interval, has_theory : bool
        Whether a sweep has the columns KEY_ci95 and theory_KEY for it.
    of_all_nodes : str
        For a figure of some of the nodes: the one that it equals where those are all.
    multiple_of : str
        For a normalised error: the one from which it takes its interval, its theory and whether it has settled.
    shown_with : str or None
        Its columns are in `sweep.csv` only if this figure exists, and differs from that of all the nodes. By default
        that is the figure itself. With None, they always are.
    in_tables : bool
        Whether the tables of the report and for LaTeX have a column for it, wherever it exists.
    leads : bool
        Whether a point's line in the terminal gives it in place of the MSE, if it is `report.metric`.
    bars : str
        What the error bars of its plots are, or what it covers.
    is_amplitude : bool
        Whether it is the root of a power, so that a ratio of 10 is 20 dB.
    """

    label: str
    unit: str = ""
    place: str = ""
    has_interval: bool = False
    has_theory: bool = False
    of_all_nodes: str = ""
    multiple_of: str = ""
    shown_with: str | None = ""
    in_tables: bool = True
    leads: bool = True
    bars: str = "Bars are 95% confidence intervals over the trials."
    is_amplitude: bool = False


_HELD_OUT = "Where there is no sensor, in the first trial."

# By their keys, in the order of the tables' columns
FIGURES = {
    "held_out_rmse": Figure(
        "held-out RMSE",
        place="recording.held_out.rmse",
        shown_with=None,
        leads=False,
        bars=_HELD_OUT,
        is_amplitude=True,
    ),
    "mean_rmse": Figure(
        "plain mean's RMSE",
        place="recording.held_out.mean_rmse",
        shown_with=None,
        leads=False,
        bars=_HELD_OUT,
        is_amplitude=True,
    ),
    "working_mse": Figure("working MSE", "dB", has_interval=True, has_theory=True, of_all_nodes="mse"),
    "working_nmse": Figure(
        "working NMSE", "dB", of_all_nodes="nmse", multiple_of="working_mse", shown_with="working_mse", in_tables=False
    ),
    "honest_nmse": Figure("honest NMSE", "dB", has_interval=True, of_all_nodes="nmse"),
    "mse": Figure("MSE", "dB", has_interval=True, has_theory=True, shown_with=None, leads=False),
    "nmse": Figure("NMSE", "dB", multiple_of="mse", shown_with=None, in_tables=False, leads=False),
    "msd": Figure("MSD", "dB", has_interval=True, has_theory=True, shown_with=None),
    "theory_mse": Figure("predicted MSE", "dB", "theory.mse", shown_with=None, in_tables=False, leads=False),
    "samples_a_round": Figure("samples a round", in_tables=False, leads=False, bars="Means over the rounds."),
    "energy": Figure("energy", "J", "energy.total", leads=False),
    "busiest": Figure("busiest node's energy", "J", "energy.busiest", shown_with="energy", in_tables=False),
    "lifetime": Figure("lifetime", "rounds", "energy.lifetime", shown_with="energy", leads=False),
    "useful_rounds": Figure("useful life", "rounds", "energy.useful_rounds", shown_with="energy", in_tables=False),
    "lifetime_days": Figure("lifetime", "days", "energy.lifetime_days", shown_with="energy", in_tables=False),
    "lifetime_seconds": Figure("lifetime", "s", "energy.lifetime_seconds", in_tables=False),
    "simulated_seconds": Figure("simulated time", "s", leads=False, bars="Means over the trials."),
}
LIFETIMES = ("lifetime", "lifetime_seconds", "lifetime_days")
HIGHER_IS_BETTER = (*LIFETIMES, "useful_rounds", "bands.coverage")
# Columns of `curves.csv` that have no figure in the summary
_CURVES = {"centralised_mse": Figure("centralised MSE", "dB"), "disagreement": Figure("disagreement", "dB")}


def figure_of(key: str) -> Figure:
    """Give the row for a figure, for its theory such as "theory_msd", or for a curve. A measure gets a plain one."""
    if found := FIGURES.get(key) or _CURVES.get(key):
        return found
    measured = FIGURES.get(key.removeprefix("theory_"))
    return Figure(f"predicted {measured.label}", measured.unit) if measured and measured.has_theory else Figure(key)


def column_keys(key: str) -> list[str]:
    """List a figure's columns in a sweep: its value, and its interval and its theory if it has them."""
    figure = FIGURES[key]
    return [key, *[f"{key}_ci95"] * figure.has_interval, *[f"theory_{key}"] * figure.has_theory]
