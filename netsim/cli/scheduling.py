"""`netsim run --slurm`."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path

from netsim.api import with_actors
from netsim.errors import InputError
from netsim.results import Result, StudyResult, SweepResult
from netsim.results.folder import can_resume
from netsim.scenario import load_scenario


def require_slurm_options(slurm: bool, margin: float | None, out: Path | None, address: str | None) -> None:
    """Raise `InputError` unless the options of `netsim run` with these names fit together."""
    if margin is not None and not slurm:
        raise InputError("--slurm-margin needs --slurm.")
    if slurm and out is None:
        raise InputError("--slurm needs --out, so that a requeued job finds its checkpoint.")
    if slurm and address:
        raise InputError("--slurm starts a cluster on the job's machines, so leave --address out.")


def in_slurm_job(
    start: "partial[Result | SweepResult | StudyResult]", margin: float | None
) -> Result | SweepResult | StudyResult:
    """Make the call `start` of `netsim.run` on the machines of this SLURM job, and requeue that if its time runs out.

    `margin` is as for `Allocation`. A requeued job resumes, whatever its options say.
    """
    from netsim_agents.slurm import Allocation

    options = start.keywords
    # A mistake in the scenario is found before any Ray starts.
    scenario = load_scenario(start.args[0], with_actors(options["settings"], options["actors"]))
    if scenario.run.tick:
        raise InputError("run.tick makes a live run, which cannot be requeued. Run it without --slurm.")
    allocation = Allocation(options["out"], margin, options["watcher"])
    if allocation.is_requeued and can_resume(options["out"]):
        start = partial(start, resume=True, overwrite=False)
    is_one_process = scenario.run.actors == 0
    try:
        with allocation.stopping_in_time(), nullcontext() if is_one_process else allocation.cluster() as address:
            result = start(address=address)
    except KeyboardInterrupt:
        allocation.requeue_if_out_of_time()
        raise
    # A signal after the last round leaves the run "done", but without its theory or its edge of stability.
    if result.status == "interrupted" or allocation.may_have_cut_short():
        allocation.requeue_if_out_of_time()
    return result
