"""The types of a plan's summary. At run time it is a plain dict: the one that `netsim plan --json` prints."""

from typing import Any, NotRequired, TypedDict

from netsim.presentation.requirements import Judgement


class LeftOutSummary(TypedDict):
    """The RMSE on the training readings when each sensor in turn is estimated from the others, as if it had no history.

    Attributes
    ----------
    rmse : float
        With netsim's kernels.
    mean_rmse, idw_rmse, kriging_rmse : float or None
        With the mean of the other sensors, with inverse distance weights, and with ordinary kriging. The last two need
        the nodes' positions.
    """

    rmse: float
    mean_rmse: float | None
    idw_rmse: float | None
    kriging_rmse: float | None


class KernelSummary(TypedDict):
    """What was fitted for `basis.kernel`. The kernel of each reading's departures is an average of several.

    Attributes
    ----------
    over : list of str
        "distance", "graph" or both.
    length, exponent, anisotropy : float or None
        Of the heaviest kernel over distance: its scale in the coordinates' unit or in kilometres, its smoothness up to
        2, and how many times as far it reaches in one direction as across it.
    trend : dict of str to float
        The attributes that explain the mean, with their coefficients.
    histories : int
        The number of nodes with a history.
    share : float
        The kernel's weight in their covariance, beside that of their readings.
    """

    over: list[str]
    length: float | None
    exponent: float | None
    anisotropy: float | None
    trend: dict[str, float]
    histories: int
    share: float


class SignalSummary(TypedDict):
    """The signal. The keys about readings are None unless it is a recording.

    Attributes
    ----------
    readings, gaps, training_readings : int or None
        The recording's readings, its missing values, and the first readings that the basis was learnt from.
    bounds : dict or None
        `signal.bounds` of the scenario.
    transform : str or None
        `signal.transform` of the scenario.
    constant : list of str
        The nodes of `signal.constant`.
    in_band, variation_in_band : float or None
        The share of the signal's energy that lies in the band, and the same for its deviations from each node's mean.
    expected_rmse, expected_mean_rmse : float or None
        The RMSE to expect at the nodes without a sensor, and that of the plain mean.
    expected_by : str or None
        The centralised algorithm that was run on the recording to estimate them.
    learnt_at : str or None
        `basis.learn_at` of the scenario, if anything was learnt.
    left_out : LeftOutSummary or None
        Only with `basis.kernel`.
    clusters : int or None
        Their number, with `signal.clusters`.
    process : str or None
        The name of the user's own process.
    cycles : int or None
        For a flow: the graph's independent cycles.
    """

    readings: int | None
    gaps: int | None
    bounds: dict[str, float | None] | None
    transform: str | None
    constant: list[str]
    in_band: float | None
    variation_in_band: float | None
    training_readings: int | None
    expected_rmse: float | None
    expected_mean_rmse: float | None
    expected_by: str | None
    learnt_at: str | None
    left_out: LeftOutSummary | None
    clusters: int | None
    process: str | None
    cycles: int | None


class SpareSummary(TypedDict):
    """The worst loss of sensors, for a design with `sampling.spare`.

    Attributes
    ----------
    sensors : int
        How many are lost.
    worst_mse : float
        The MSE of BLUE without them. With a prior it is the posterior variance, and for the probabilistic design the
        highest MSE of the working nodes after any such crashes.
    worst_nodes : list of str
        Their labels.
    exact : bool
        Whether every possible loss was tried.
    worst_rate, samples_without : float
        Only for the probabilistic design: the slowest rate after any such crashes, and the samples a round that would
        do without spares.
    """

    sensors: int
    worst_mse: float
    worst_nodes: list[str]
    exact: bool
    worst_rate: NotRequired[float]
    samples_without: NotRequired[float]


class RepairSummary(TypedDict):
    """One repair of the sampling.

    Attributes
    ----------
    round, holds_from : int
        The round after which it was decided, and the first in which it holds.
    dead : list of str
        The nodes that it does without.
    probabilities, steps : dict of str to float
        Of the nodes that now sample. `steps` is None unless those are designed.
    took_over : list of str
        The nodes whose probability rose most, in that order.
    """

    round: int
    holds_from: int
    dead: list[str]
    probabilities: dict[str, float]
    steps: dict[str, float] | None
    took_over: list[str]


class SamplingSummary(TypedDict):
    """The design of the sampling.

    Attributes
    ----------
    method : str
        `sampling.method` of the scenario.
    nodes : list of str
        The labels of the nodes that sample.
    added : list of str or None
        Those that the design added to `sampling.include`, if that is given.
    probabilities : dict of str to float
        Each one's probability of sampling in a round.
    rate : float
        The sum of those: the samples in an average round.
    recoverable : bool
        Whether a sample at each of these nodes determines the signal.
    mse : float or None
        The MSE of BLUE from one sample at each.
    sigma_min : float
        The least singular value of their rows of the basis.
    bound : float or None
        For an A-optimal design: no set of this size has a lower MSE.
    spare : SpareSummary or None
    talk_probability : float or None
        For the design for lifetime: the probability that two neighbours talk in a round.
    lifetime_share : float or None
        For the same: its lifetime is at least this share of the best one's. None if there is no such bound.
    cost : float or None
        What the sensors cost together, if the design had costs, a budget or a least distance to heed.
    posterior_variance, posterior_bound : float or None
        For a design for a prior: the variance that the sensors leave in the band after one reading, summed over the
        nodes, and the least that any allowed set could leave.
    """

    method: str
    nodes: list[str]
    added: list[str] | None
    probabilities: dict[str, float]
    rate: float
    recoverable: bool
    mse: float | None
    sigma_min: float
    bound: float | None
    spare: SpareSummary | None
    talk_probability: float | None
    lifetime_share: float | None
    cost: float | None
    posterior_variance: float | None
    posterior_bound: float | None


class DesignSummary(TypedDict):
    """The network as it was designed, with `sampling.optimise`, the objective "rate" or "mse", or `network.add_links`.

    The keys from `mse` on are there only after the joint search, and not for the objective "lifetime". A *further loss*
    is one of 1, 2, 5, 10, 20, 30, 40, 50, 70 and 90% of the messages, or of a radio's frames, on top of the faults
    that the design allows for. It is 0 if even 1% is too much.

    Attributes
    ----------
    steps : dict of str to float
        Each node's step. A designed step is 0 where the node does not sample.
    weights : list of [str, str, float], or None
        Each link once, with its weight. None unless the weights are fixed and symmetric.
    added_links : list of [str, str]
    mse, rate : float
        The working nodes' steady state, and the rate in the mean square, under the worst faults that it allows for.
    exact : bool
        Whether the exact theory has confirmed those two. Otherwise they are an approximation.
    chapter_samples : float or None
        The samples a round of the chapter's design, which has one step and the given weights. None if it finds none.
    loss_within_targets, loss_while_stable : float
        The most further loss with which the targets are still met, and with which the error is still stable.
    noise_factor : float or None
        The factor on all the noise variances at which `target_mse` is missed. No noise makes the design unstable.
    margins_exact : bool
        Whether these three come from the exact theory. Otherwise they leave out the variance of the losses.
    """

    steps: dict[str, float]
    weights: list[list[str | float]] | None
    added_links: list[list[str]]
    mse: NotRequired[float]
    rate: NotRequired[float]
    exact: NotRequired[bool]
    chapter_samples: NotRequired[float | None]
    loss_within_targets: NotRequired[float]
    loss_while_stable: NotRequired[float]
    noise_factor: NotRequired[float | None]
    margins_exact: NotRequired[bool]


class TheorySummary(TypedDict):
    """What the exact theory predicts. The theory without the faults has only the first three keys.

    Attributes
    ----------
    mse, msd : float or None
        The steady state. None if there is none.
    working_mse : float or None
        Only if a node lies or crashes: the steady state of the others.
    rate : float or None
        The factor by which the error's energy shrinks in a round.
    stable : bool
        Whether there is a steady state.
    grows : bool
        Whether the mean-square error grows geometrically at the end of the run.
    curve_reason : str or None
        Why the predicted curve is missing, if it is.
    """

    mse: float | None
    rate: float | None
    stable: bool
    msd: NotRequired[float | None]
    working_mse: NotRequired[float | None]
    grows: NotRequired[bool]
    curve_reason: NotRequired[str | None]


class RegressionSummary(TypedDict):
    """What the theory says of a scenario with regressors, beyond its own error. Each is None if it is not known.

    Attributes
    ----------
    step_limit : float or None
        The largest step at which the rule is mean-square stable.
    alone, centralised : TheorySummary or None
        Without faults: LMS at each node by itself with the same step, and LMS on all the samples with 1/N of it.
    """

    step_limit: float | None
    alone: TheorySummary | None
    centralised: TheorySummary | None


# An outage's first round, and the number of its edges; the largest angle between the old band and the new, in radians;
# the signal's energy outside the old band; and without other faults, the steady MSE with stale rows and with new ones,
# and whether it has one with those.
OutageSummary = TypedDict(
    "OutageSummary",
    {
        "from": int,
        "edges": int,
        "angle": float,
        "out_of_band": float,
        "stale_mse": float | None,
        "updated_mse": float | None,
        "updated_stable": bool | None,
    },
)


class LmsSummary(TypedDict):
    """Further figures for centralised LMS.

    Attributes
    ----------
    small_step_mse, small_step_rate : float
        The steady-state MSE and the rate of convergence, by the formulas for small steps.
    step_limit : float
        The largest step that is stable in the mean square.
    """

    small_step_mse: float
    small_step_rate: float
    step_limit: float


class ForwardingSummary(TypedDict):
    """The ways of the samples, for `flood` and `collect`.

    Attributes
    ----------
    sink : str or None
        For `collect`: the label of the node that estimates for all.
    hops : int
        The most that a sample takes while nothing fails. With so many exchanges, none is late.
    horizon : int
        The rounds after which a sample is dropped.
    """

    sink: str | None
    hops: int
    horizon: int


class EnergySummary(TypedDict):
    """What a run with a radio costs: in a plan as predicted, and in a run's summary as the mean of the trials.

    Attributes
    ----------
    total, busiest : float or None
        The joules over the run, of all the nodes and of the one that uses most. A plan may not know them if batteries
        run out.
    busiest_node : str or None
        That node's label.
    lifetime : float or None
        The round in which the first battery is empty, projected if the run ends sooner. None without batteries.
    lifetime_seconds, lifetime_days : float or None
        The same in simulated time.
    round_seconds, wake_seconds : float
        The length of a round, and of a receiver's wake to listen, as they were billed.
    useful_rounds, useful_mse : int or None, float or None
        Only in a run's summary: the last round up to which the MSE stayed at or below `useful_mse`, on the whole. None
        unless a battery ran out.
    """

    total: float | None
    busiest: float | None
    busiest_node: str | None
    lifetime: float | None
    lifetime_seconds: NotRequired[float | None]
    lifetime_days: NotRequired[float | None]
    round_seconds: NotRequired[float]
    wake_seconds: NotRequired[float]
    useful_rounds: NotRequired[int | None]
    useful_mse: NotRequired[float | None]


class ClockSummary(TypedDict):
    """A scenario's clocks.

    Attributes
    ----------
    resolution : float
        The seconds that a round stands for.
    period, jitter, latency : list of float
        The least and the greatest of each, over the nodes or links.
    wait : bool
    """

    resolution: float
    period: list[float]
    jitter: list[float]
    latency: list[float]
    wait: bool


class PlanSummary(TypedDict):
    """What is known of a scenario before it runs. `Plan.summary` is a plain dict with these keys.

    Attributes
    ----------
    format : int
        The version of the result files' format.
    version, name : str
        The version of netsim, and the scenario's title or name.
    nodes, edges, components : int
        Of the processing graph.
    links : int
        Of the communication graph. 0 for a centralised rule.
    bandwidth : int
    algorithm : str
    exchanges : int or None
        Of messages in a round. None for a centralised rule.
    tick : float or None
        The seconds that a round of a live run lasts.
    step : float or None
        The step size, averaged over the nodes, or over the sensors if it was designed. None if the rule has none.
    signal : SignalSummary
    layouts : dict of str to dict
        How each table was read, by the name of its file.
    prior : dict or None
        What validation chose for a learnt prior.
    kernel : KernelSummary or None
    warnings : list of str
    sampling : SamplingSummary
    design : DesignSummary or None
    theory, theory_without_faults : TheorySummary or None
        The second is given only for a scenario with faults.
    theory_reason : str or None
        Why there is no theory.
    lms : LmsSummary or None
    regression : RegressionSummary or None
    outages : list of OutageSummary
    forwarding : ForwardingSummary or None
    clocks : ClockSummary or None
    simulated_seconds : float or None
        With clocks: the simulated time at the last round.
    energy : EnergySummary or None
        Only with a radio.
    energy_reason : str or None
        Why the plan cannot predict the energy.
    requirements : dict of str to dict
        By each one's name, its `value` and its `verdict`: in a plan by the theory, and in a run by measurement.
    repairs : list of RepairSummary
        In a plan, those that its crashes will lead to. In a run, those of the first trial.

    Examples
    --------
    >>> import netsim
    >>> summary = netsim.plan({"graph": "ieee14", "basis": {"bandwidth": 3}}).summary
    >>> summary["nodes"], summary["sampling"]["recoverable"]
    (14, True)
    """

    format: int
    version: str
    name: str
    nodes: int
    edges: int
    components: int
    links: int
    bandwidth: int
    algorithm: str
    exchanges: int | None
    tick: float | None
    step: float | None
    signal: SignalSummary
    layouts: dict[str, dict[str, Any]]
    prior: dict[str, float] | None
    kernel: KernelSummary | None
    warnings: list[str]
    sampling: SamplingSummary
    design: DesignSummary | None
    theory: TheorySummary | None
    theory_reason: str | None
    lms: LmsSummary | None
    regression: RegressionSummary | None
    outages: list[OutageSummary]
    theory_without_faults: TheorySummary | None
    forwarding: ForwardingSummary | None
    clocks: ClockSummary | None
    simulated_seconds: float | None
    energy: EnergySummary | None
    energy_reason: str | None
    requirements: dict[str, Judgement]
    repairs: list[RepairSummary]
