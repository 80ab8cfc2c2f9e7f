"""A run inside a SLURM allocation: a cluster on its machines, a stop before its time limit, and a requeue."""

import contextlib
import os
import re
import secrets
import signal
import socket
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from netsim.errors import InputError, RunError, counted
from netsim.interpreter import python_command
from netsim.results.folder import saved_progress
from netsim.running.engine import Watcher
from netsim_agents.launcher import cluster_members
from netsim_agents.starting.environment import quiet_environment
from netsim_agents.starting.hosting import ray_processes
from netsim_agents.starting.serving import serve_worker
from netsim_agents.starting.vetting import require_switches, warn_if_untested

_USUAL_MARGIN = 120.0  # seconds before the limit, but at most a quarter of the time that the job has
_NO_LIMIT = ("UNLIMITED", "NOT_SET")  # as `squeue` says it
_JOIN_SECONDS = 120.0
_COMMAND_SECONDS = 60.0
_LEAVE_SECONDS = 10.0


def _ask(*command: str) -> str:
    """Run one of SLURM's commands, and return what it prints."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_COMMAND_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"`{' '.join(command)}` cannot be run: {error}") from None
    if done.returncode:
        raise RunError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout.strip()


def cores_by_node(text: str) -> list[int]:
    """Expand SLURM's list of each node's cores, such as "8(x2),4"."""
    return [int(cores) for cores, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", text) for _ in range(int(times or 1))]


def seconds_in(text: str) -> float | None:
    """Read a duration as `squeue` prints it, [days-][hours:]minutes:seconds. None stands for no limit."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text)):
        return 0.0 if text == "INVALID" else None  # which `squeue` prints once the limit has passed
    days, hours, minutes, seconds = (int(each or 0) for each in match.groups())
    return float(((days * 24 + hours) * 60 + minutes) * 60 + seconds)


def _progress_in(folder: Path) -> set[object]:
    """List what a resumed run would not have to do again. A file that is written anew counts as another."""
    return {(path, path.stat().st_mtime_ns) for path in saved_progress(folder)}


class Allocation:
    """The SLURM job that this process is the script of.

    Parameters
    ----------
    folder : Path
        The run's results.
    margin : float or None
        How many seconds before the time limit the run is to stop. By default 120, or a quarter of the job's time.

    Attributes
    ----------
    is_requeued : bool
        Whether the job has run before.

    Raises
    ------
    InputError
        If this process is in no job, or is one of several tasks of it.
    """

    def __init__(self, folder: Path, margin: float | None, watcher: Watcher) -> None:
        try:
            self._job, self._own_name, nodes, cores = (
                os.environ[f"SLURM{name}"] for name in ("_JOB_ID", "D_NODENAME", "_JOB_NODELIST", "_JOB_CPUS_PER_NODE")
            )
        except KeyError as error:
            raise InputError(f"--slurm must be given in a script of sbatch, but {error.args[0]} is not set.") from None
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
            raise InputError("--slurm starts its own tasks on the other machines. Give the command without srun.")
        self._cores = dict(zip(_ask("scontrol", "show", "hostnames", nodes).split(), cores_by_node(cores), strict=True))
        array = [os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK")]
        if all(array):  # the last task's job id is the array's own, which would select every task
            self._job = "_".join(map(str, array))
        self._folder = folder
        self._watcher = watcher
        self._has_signalled = False
        self._progress_before = _progress_in(folder)
        self.is_requeued = int(os.environ.get("SLURM_RESTART_COUNT", 0)) > 0
        left = self._seconds_left()
        self._margin = min(_USUAL_MARGIN, (left or 0) / 4) if margin is None else margin
        if left is not None and margin is not None and margin >= left:
            raise InputError(f"--slurm-margin is {margin:g} s, but the job has only {left:g} s.")
        self._stop_at = None if left is None else time.monotonic() + left - self._margin

    def _seconds_left(self) -> float | None:
        """Ask how long the job may still run. None stands for no limit, or for an answer that cannot be read."""
        answer = _ask("squeue", "--noheader", "--states=all", f"--jobs={self._job}", "--format=%L")
        left = seconds_in(answer)
        if left is None and answer not in _NO_LIMIT:
            self._watcher.warn(
                f"squeue gave {answer[:60]!r} as the time left to job {self._job}, which cannot be read. So the run "
                "will not stop before the time limit, and will not be requeued."
            )
        return left

    def _own_address(self) -> str:
        """Find the address from which this machine reaches another of the job's, as it may have several."""
        other = next((name for name in self._cores if name != self._own_name), None)
        if other is None:
            return "127.0.0.1"
        named = re.search(r"NodeAddr=(\S+)", _ask("scontrol", "show", "node", other))
        try:
            family, kind, _, _, address = socket.getaddrinfo(named[1] if named else other, 1, type=socket.SOCK_DGRAM)[0]
            with socket.socket(family, kind) as route:
                route.connect(address)  # which sends nothing
                return str(route.getsockname()[0])
        except OSError as error:
            raise RunError(f"The job's machine {other} cannot be reached from here: {error.strerror}.") from None

    @contextlib.contextmanager
    def stopping_in_time(self) -> Iterator[None]:
        """Within the block, send this process SIGTERM shortly before the time limit.

        Its run then stops while the cluster still stands. At the limit itself, SLURM ends the other machines' part.
        """
        over = threading.Event()
        threading.Thread(target=self._stop_in_time, args=(over,), daemon=True, name="netsim-slurm").start()
        try:
            yield
        finally:
            over.set()

    @contextlib.contextmanager
    def cluster(self) -> Iterator[str]:
        """Run a cluster on the job's machines for the duration of the block, and yield the address of its head."""
        require_switches()
        warn_if_untested(self._watcher.warn)
        host = self._own_address()
        with contextlib.ExitStack() as stack:
            self._watcher.stage("Starting Ray")
            stack.enter_context(quiet_environment(secrets.token_hex(32)))
            head, _ = stack.enter_context(ray_processes(host, self._cores[self._own_name]))
            steps = [stack.enter_context(self._workers(head.address, *group)) for group in self._groups().items()]
            self._await_workers(host, head.address, steps)
            yield head.address

    def _groups(self) -> dict[int, list[str]]:
        """Group the other machines by their cores, as one `srun` gives all its tasks as many."""
        groups = defaultdict(list)
        for name, cores in self._cores.items():
            if name != self._own_name:
                groups[cores].append(name)
        return groups

    @contextlib.contextmanager
    def _workers(self, address: str, cores: int, names: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
        """Have the machines `names` join the cluster. They get the token in their environment."""
        where = [f"--nodelist={','.join(names)}", f"--nodes={len(names)}", f"--ntasks={len(names)}"]
        options = ["--ntasks-per-node=1", f"--cpus-per-task={cores}", "--export=ALL", "--input=none", "--mpi=none"]
        tolerant = ["--no-kill", "--kill-on-bad-exit=0", "--wait=0", "--quiet"]  # so the rest outlive a lost machine
        command = ["srun", *where, *options, *tolerant, *python_command(_join, address, str(cores))]
        try:
            step = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        except OSError as error:
            raise RunError(f"srun cannot be run: {error}") from None
        with step:
            try:
                yield step
            finally:
                step.send_signal(signal.SIGUSR1)  # which srun passes on; on SIGTERM it would kill its tasks uncleanly
                with contextlib.suppress(subprocess.TimeoutExpired):
                    step.wait(_LEAVE_SECONDS)
                step.kill()

    def _await_workers(self, host: str, address: str, steps: list["subprocess.Popen[bytes]"]) -> None:
        wanted = len(self._cores)
        self._watcher.stage(f"Waiting for the job's {counted(wanted, 'machine')}", wanted)
        deadline = time.monotonic() + _JOIN_SECONDS
        while (members := cluster_members(host, address)) is not None:
            joined = sum(member.alive for member in members)
            self._watcher.progress(joined)
            if joined >= wanted:
                return
            if time.monotonic() > deadline or all(step.poll() is not None for step in steps):
                self._watcher.warn(f"Only {joined} of the job's {wanted} machines have joined. Going on with those.")
                return
            time.sleep(0.25)

    def _stop_in_time(self, over: threading.Event) -> None:
        while self._stop_at is not None and not over.wait(max(0.0, self._stop_at - time.monotonic())):
            with contextlib.suppress(RunError):  # the job may have been given more time
                left = self._seconds_left()
                if left is None or left > self._margin + 2:
                    self._stop_at = None if left is None else time.monotonic() + left - self._margin
                    continue
            if self._margin and not over.is_set():
                self._watcher.say(f"The job's time limit is {self._margin:.0f} s away.")
                self._has_signalled = True
                os.kill(os.getpid(), signal.SIGTERM)
            return

    def may_have_cut_short(self) -> bool:
        """Tell whether the run was told to stop, and has saved something from which a requeued job could go on."""
        return self._has_signalled and bool(_progress_in(self._folder))

    def requeue_if_out_of_time(self) -> None:
        """After an interrupted run, put the job in the queue again if its time limit was the cause.

        Raises
        ------
        RunError
            If the run has got no further in this job, and so never would, or if SLURM refuses.
        """
        if self._stop_at is None or time.monotonic() < self._stop_at - 2:  # as after `scancel`
            return
        if _progress_in(self._folder) <= self._progress_before:
            raise RunError(
                "The job's time ran out before the run got any further. Give it a longer --time, or a sweep a "
                "run.checkpoint_every that its points reach."
            )
        self._watcher.say(f"Requeueing job {self._job}, which will go on from here.")
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM ends a job that it requeues
        _ask("scontrol", "requeue", self._job)


def _join(address: str, cores: str) -> None:
    """Keep this machine in the job's cluster, until the command says that it is done, or SLURM ends the job."""
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        serve_worker(address, None, int(cores), say=lambda message: None, warn=lambda message: None, token_first=True)
    except KeyboardInterrupt:
        pass
    except (InputError, RunError) as error:
        raise SystemExit(f"{socket.gethostname()}: {error}") from None
