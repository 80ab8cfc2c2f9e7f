"""The types of a run's summary. At run time it is a plain dict: the one in `summary.json`."""

from typing import NotRequired, TypedDict

from netsim.planning.summary import EnergySummary, PlanSummary


class MessageCounts(TypedDict):
    """The simulated messages of all the trials.

    Attributes
    ----------
    sent, lost : int
    bytes : int
        Of those that were sent.
    """

    sent: int
    lost: int
    bytes: int


class FaultCost(TypedDict):
    """What a fault cost on a recording, in the first trial and in the recording's unit.

    Attributes
    ----------
    rmse, rmse_without : float or None
        Over the readings in the fault's rounds, with the fault and in the same run without it.
    first_reading, last_reading : int
        Counted from 1.
    nodes : int
        How many were scored. They are the working nodes without a sensor, or all working nodes if each has one.
    held_out : bool
        Whether the score is free of training readings and of nodes with a sensor.
    """

    rmse: float | None
    rmse_without: float | None
    first_reading: int
    last_reading: int
    nodes: int
    held_out: bool


# These two have the key "from", which a class cannot declare. docs/faults.md and docs/recordings.md describe them.
FaultSummary = TypedDict(
    "FaultSummary",
    {
        "kind": str,
        "from": int,
        "until": int,
        "nodes": int,
        "labels": list[str] | None,
        "cost": NotRequired[FaultCost],
        "mse_before": float | None,
        "mse_during": float | None,
        "recovery_rounds": int | None,
    },
)
HeldOutSummary = TypedDict(
    "HeldOutSummary",
    {
        "from": int,
        "readings": int,
        "nodes": int,
        "rmse": float | None,
        "mean_rmse": float | None,
        "idw_rmse": float | None,
        "kriging_rmse": float | None,
        "coverage": float | None,
        "coverage_range": list[float] | None,
        "least_covered": str | None,
    },
)


class RecordingSummary(TypedDict):
    """How well the first trial estimated a recording.

    Attributes
    ----------
    sampled_nmse, unsampled_nmse : float or None
        Over all the readings, at the nodes with a sensor and at those without.
    unsampled_nmse_after_learning : float or None
        `unsampled_nmse` over only the readings after the training ones. Absent if there was no training.
    held_out : dict
        The `rmse` at the nodes without a sensor after the training readings, and the `coverage` of the error bands
        there. `mean_rmse` is the RMSE of a baseline: each node's training mean, or else each reading's mean sample.
        With a kernel, `idw_rmse` and `kriging_rmse` are those of inverse distance weights and ordinary kriging.
    """

    sampled_nmse: float | None
    unsampled_nmse: float | None
    unsampled_nmse_after_learning: NotRequired[float | None]
    held_out: HeldOutSummary


class BandSummary(TypedDict):
    """How well a rule's error bands held the true values, over all nodes and trials.

    Attributes
    ----------
    level : float
        How often they should hold: 0.9.
    coverage : float or None
        How often they did.
    predicted_mse : float or None
        The MSE that their variances add up to.
    """

    level: float
    coverage: float | None
    predicted_mse: float | None


class DistributedBasisSummary(TypedDict):
    """What it cost the nodes to compute their own basis.

    Attributes
    ----------
    exchanges, messages : int
    angle : float
        Between their band and the true one, in radians.
    """

    exchanges: int
    messages: int
    angle: float


class MessageAges(TypedDict):
    """How old the messages were when they were used, in a run with clocks.

    Attributes
    ----------
    counts : list of int
        The messages of all trials, by their age in rounds, from 0.
    mean, oldest : float
        In seconds.
    """

    counts: list[int]
    mean: float
    oldest: float


class LiveSummary(TypedDict):
    """What the real network did in a live run.

    Attributes
    ----------
    sent, lost, late : int
        The datagrams that were sent, that never arrived, and that arrived after their round.
    overrun, dead, unknown : int
        Rounds, summed over the nodes: those missed by falling behind the clock, those missed while the process was
        dead, and those of which there is no record.
    dropped : dict of str to int
        The datagrams that were dropped on arrival, by the reason. Those that "overflowed" a socket's buffer are
        among the `lost`.
    suggested_tick : float or None
        A longer tick in seconds, if the nodes could not keep up with the run's own.
    clocks : str
        The periods, latencies and loss that were measured, as TOML for a scenario that is not live.
    """

    sent: int
    lost: int
    late: int
    overrun: int
    dead: int
    unknown: int
    dropped: dict[str, int]
    suggested_tick: float | None
    clocks: NotRequired[str]


class RunSummary(PlanSummary):
    """The figures of a run. `Result.summary` is a plain dict with these keys, and those of `PlanSummary`.

    The errors are averages over the last quarter of the rounds, or for a batch method over all of them. None stands
    for a figure that does not exist. Each of the user's measures adds a key "NAME_ci95". A result that an earlier
    release stored lacks the keys that have been added since.

    Attributes
    ----------
    status : str
        "done", "diverged", "interrupted", or for a live run "failed".
    rounds, trials, seed : int
    mse, mse_db, nmse, msd : float or None
        The errors, as in `Curves`.
    mse_ci95, msd_ci95 : float or None
        Half the width of their 95% confidence intervals over the trials.
    measures : dict of str to float
        The user's own measures.
    settled, unsettled : bool, list of str
        Whether all figures show a steady state, and the names of those that do not.
    blown_up : bool
        Whether the MSE ended far above the first error, the signal and the noise, though the run was not stopped.
    samples : int
        Taken by all nodes in all trials.
    samples_a_round : float
        Their mean in one round of one trial.
    repair_messages : dict of str to int
        Only with `sampling.repair`: the nodes' "reports" to the coordinator, and its new "designs" for single nodes.
    actors, hosts, placement : int, int, str
        The numbers of node actors and of machines, and why netsim chose so many.
    split : str
        What the actors shared out: "nodes" or "trials".
    implementation : str
        Which code ran the rounds: "reference", "compiled" or "fused".
    restarts : int
        The recoveries from real failures.
    messages : MessageCounts
    faults : list of dict
        For each fault, the nodes that it hit, the MSE before and during it, and the rounds until the error had
        recovered. On a recording, also its `cost`.
    fingerprint : str
        A digest of every sample taken and every message lost.
    seconds : dict of str to float
        The time for the "setup" and for the "rounds".
    working_mse, working_nmse, working_mse_ci95 : float or None
        Only if a node lied, crashed or ran out of battery: the errors of the others, as in `Curves`.
    honest_nmse, honest_nmse_ci95 : float or None
        Only under an attack: the NMSE of the nodes that take no part in it in any round, and its interval.
    bands : BandSummary
        Only if the rule gives error bands.
    unrecoverable_rounds : float
        Only for a batch method: in how many rounds of a trial the samples could not recover the signal.
    distributed_basis : DistributedBasisSummary
        Only with `basis.distributed`.
    recording : RecordingSummary
        Only for a recording.
    predicted_energy : EnergySummary or None
        Only with a radio: the plan's `energy`, whose key here holds what was measured.
    message_ages : MessageAges
        Only with clocks under which messages may be late.
    live : LiveSummary
        Only for a live run.

    Examples
    --------
    >>> import netsim
    >>> summary = netsim.run({"graph": "ieee14", "basis": {"bandwidth": 3}, "run": {"rounds": 10}}, actors=0).summary
    >>> summary["status"], summary["messages"]["sent"]
    ('done', 400)
    """

    status: str
    rounds: int
    trials: int
    seed: int
    mse: float | None
    mse_db: float | None
    mse_ci95: float | None
    msd_ci95: float | None
    nmse: float | None
    msd: float | None
    measures: dict[str, float | None]
    settled: bool
    unsettled: list[str]
    samples: int
    samples_a_round: float
    repair_messages: NotRequired[dict[str, int]]
    actors: int
    hosts: int
    placement: str
    split: str
    implementation: str
    restarts: int
    messages: MessageCounts
    faults: list[FaultSummary]
    fingerprint: str
    seconds: dict[str, float]
    blown_up: bool
    working_mse: NotRequired[float | None]
    working_nmse: NotRequired[float | None]
    working_mse_ci95: NotRequired[float | None]
    honest_nmse: NotRequired[float | None]
    honest_nmse_ci95: NotRequired[float | None]
    bands: NotRequired[BandSummary]
    unrecoverable_rounds: NotRequired[float]
    distributed_basis: NotRequired[DistributedBasisSummary]
    recording: NotRequired[RecordingSummary]
    predicted_energy: NotRequired[EnergySummary | None]
    message_ages: NotRequired[MessageAges]
    live: NotRequired[LiveSummary]
