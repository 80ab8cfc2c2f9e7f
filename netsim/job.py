"""One call of `netsim.run`, from the checked scenario to the files: the steps in their order."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from netsim.diffusion.kernels.warming import before_compiling
from netsim.machine import usable_cores
from netsim.planning import DesignProblem, Plan, design_problem
from netsim.planning.checks.live_limits import require_fit_for_datagrams
from netsim.planning.designing.stored import design_file, with_stored_design
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import designed_plan, set_up
from netsim.planning.sharing import sharing
from netsim.readers.source import InputFile
from netsim.results import Result, StressResult, StudyResult, SweepResult
from netsim.results.folder import COMMAND, RunFolder, check_folder, require_trace_kept, stored_design_in
from netsim.results.writing import write_result, write_scenario, write_stress, write_study
from netsim.running.driver import Driver
from netsim.running.engine import COMPILING, Engine, Processes, Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.live_run.driver import LiveDriver
from netsim.running.local import LocalEngine
from netsim.running.points import PointRunner, run_points_here
from netsim.running.sweep import checked_points, require_no_fewer_rounds, run_sweep
from netsim.scenario import Scenario
from netsim.scenario.references import find_all
from netsim.scenario.saving import identity, save_scenario, search_identity, users_code

if TYPE_CHECKING:
    from netsim_agents.cluster import Cluster

_WORTH_STARTING_RAY = 40.0  # seconds of one core's work
_CORES_FOR_A_SEARCH = 32  # that it asks a cluster for: about the candidates that it has at a time


class Output(NamedTuple):
    """The folder for a run's results, or None, and whether to resume or overwrite a run that is already there."""

    folder: Path | None
    resume: bool
    overwrite: bool


class Job:
    """Runs one scenario. Bad input is refused before the results in the folder are changed.

    The modules that use Ray are imported late, as Ray must first be imported under the launcher's settings.

    Parameters
    ----------
    address : str or None
        The head of a Ray cluster. Without it, a private one is started if the run has actors.

    Attributes
    ----------
    resources : contextlib.ExitStack
        Ray, the actors and the lock on the folder. Run the job inside `with job.resources`.
    """

    def __init__(self, scenario: Scenario, output: Output, address: str | None, watcher: Watcher) -> None:
        self.scenario = scenario
        self.watcher = watcher
        self.resources = ExitStack()
        self.has_claimed_folder = False
        self._output = output
        self.folder = output.folder
        self.address = address
        self._identity: dict[str, Any] = {}

    def run_single(self) -> Result:
        """Plan and run a scenario without a sweep, and write its results."""
        began = time.monotonic()
        after_clean_up = self.resources.enter_context(ExitStack())  # entered first, so it is closed last
        self.watcher.stage("Reading the scenario")
        self._use_stored_design()
        setup = set_up(self.scenario)
        problem = design_problem(setup)
        driver = self._live_driver(setup, problem) if self.scenario.run.tick else self._driver(setup, problem)
        stop = StopRequest()
        with stop.heeding_signals(partial(self.watcher.say, "Stopping, with the results so far.")):
            result = driver.run(began, stop)
            if self.folder:
                write_result(self.folder, result)
        if result.status != "interrupted":  # then nothing in the result would tell the caller of a signal
            after_clean_up.callback(stop.pass_on_termination)
        return result

    def _driver(self, setup: Setup, problem: DesignProblem) -> Driver:
        self._check_folder()
        engine = self.resources.enter_context(closing(self._engine(setup)))
        plan = self._plan(setup, problem, engine)
        folder = self._claim_folder()
        driver = Driver(plan, engine, self.folder, self.watcher)  # it reads the checkpoint, and may refuse it
        self._begin_writing(folder, plan)
        return driver

    def _live_driver(self, setup: Setup, problem: DesignProblem) -> LiveDriver:
        require_fit_for_datagrams(setup, problem)
        self._check_folder()
        cluster = self._cluster_for(setup)
        from netsim_agents.live.engine import RayLiveEngine

        engine = RayLiveEngine(cluster, self.scenario.run.actors, self.scenario.run.patience, self.watcher)
        self.resources.callback(engine.close)
        plan = self._plan(setup, problem, engine.processes)
        folder = self._claim_folder()
        driver = LiveDriver(plan, engine, self.folder, self.watcher)
        self._begin_writing(folder, plan)
        return driver

    def _engine(self, setup: Setup) -> Engine:
        if self.scenario.run.actors == 0:
            return LocalEngine(watcher=self.watcher)
        cluster = self._cluster_for(setup)
        from netsim_agents.engine import RayEngine
        from netsim_agents.trials_engine import RayTrialsEngine

        kind = RayTrialsEngine if self.scenario.run.split == "trials" else RayEngine
        return kind(cluster, self.scenario.run.actors, self.scenario.run.patience, self.watcher)

    def _plan(self, setup: Setup, problem: DesignProblem, processes: Processes) -> Plan:
        processes.expect(setup)
        self.watcher.stage("Designing the sampling")
        plan = designed_plan(setup, problem, processes.design)
        for warning in plan.early_warnings:
            self.watcher.warn(warning)
        return plan

    def run_sweep(self) -> SweepResult:
        """Run every point of a sweep, and write its results."""
        self.watcher.stage("Reading the scenario")
        self.resources.enter_context(sharing())
        points = checked_points(self.scenario)
        self._check_folder()
        if self.folder and self._output.resume:
            require_no_fewer_rounds(self.folder, points)
        runner = self._point_runner(len(points))
        self._claim_folder()
        if self.folder:
            write_scenario(self.folder, save_scenario(self.scenario))
        with self._announcing_compilation():
            return run_sweep(self.scenario, points, runner, self.folder, self.watcher)

    def run_stress(self) -> StressResult:
        """Search for the worst case that the scenario's `[stress]` asks for, and write the result."""
        from netsim.searching.stress import search_for

        self.watcher.stage("Reading the scenario")
        self.resources.enter_context(sharing())
        self._use_stored_design()
        search = search_for(self.scenario)
        self._check_folder({COMMAND: "stress", **search_identity(self.scenario)})
        self.watcher.stage("Designing the sampling")
        plan = designed_plan(search.setup, design_problem(search.setup))
        self._begin_writing(self._claim_folder(), plan)
        with self._announcing_compilation():
            result = search.run(plan, self._placement(), self.folder, self.watcher)
        if self.folder:
            write_stress(self.folder, result)
        return result

    def run_study(self) -> StudyResult:
        """Tune and compare the scenario's variants, and write the result."""
        from netsim.searching.study import Study

        self.watcher.stage("Reading the scenario")
        self.resources.enter_context(sharing())
        study = Study(self.scenario)
        self._check_folder(search_identity(self.scenario))
        self._claim_folder()
        if self.folder:
            write_scenario(self.folder, save_scenario(self.scenario))
        with self._announcing_compilation():
            result = study.run(self._placement(), self.folder, self.watcher)
        if self.folder:
            write_study(self.folder, result)
        return result

    def _placement(self) -> Callable[[float], PointRunner]:
        """Choose where a search's work goes. Unless actors or a cluster are asked for, short work stays here."""
        on_ray = cache(lambda: self._point_runner(_CORES_FOR_A_SEARCH))
        is_open = self.scenario.run.actors == "auto" and not self.address

        def runner_for(seconds: float) -> PointRunner:
            is_short = seconds < _WORTH_STARTING_RAY or usable_cores() == 1
            return run_points_here if is_open and is_short and not on_ray.cache_info().currsize else on_ray()

        return runner_for

    def _announcing_compilation(self) -> AbstractContextManager[None]:
        announce_once = cache(lambda: self.watcher.say(f"{COMPILING}."))
        return before_compiling(lambda kept: announce_once())

    def _use_stored_design(self) -> None:
        if self.folder and self._output.resume and (stored := stored_design_in(self.folder)):
            self.scenario = with_stored_design(self.scenario, stored)

    def _point_runner(self, points: int) -> PointRunner:
        actors = self.scenario.run.actors
        if actors == 0:
            return run_points_here
        from netsim_agents.placement import cores_wanted

        cluster = self.resources.enter_context(self._cluster(cores_wanted(actors, points, a_core=1)))
        from netsim_agents.sweep import run_points_on

        most_at_once = actors if isinstance(actors, int) else None
        return partial(run_points_on, cluster, most_at_once, self.watcher)

    def _check_folder(self, further_identity: Mapping[str, Any] | None = None) -> None:
        self._identity = identity(self.scenario)  # it also reads the input files, so that Ray tasks get their contents
        self._identity |= further_identity or {}
        if self.folder:
            check_folder(self.folder, self._identity, self._output.resume, self._output.overwrite)
            require_trace_kept(self.folder, find_all(self.scenario.document(), InputFile))

    def _claim_folder(self) -> RunFolder | None:
        if self.folder is None:
            return None
        folder = RunFolder(self.folder, self._identity, self._output.resume, self._output.overwrite)
        self.resources.callback(folder.close)
        self.has_claimed_folder = True
        return folder

    def _begin_writing(self, folder: RunFolder | None, plan: Plan) -> None:
        if folder:
            folder.reopen(plan.setup.rounds)
            scenario = with_stored_design(self.scenario, design_file(plan.setup, plan.design))
            write_scenario(folder.path, save_scenario(scenario, plan.setup.rounds))

    def _cluster_for(self, setup: Setup) -> "Cluster":
        from netsim_agents.placement import cores_wanted

        run = self.scenario.run
        if run.split == "trials":
            cores = cores_wanted(run.actors, run.trials, a_core=1)
        else:
            cores = cores_wanted(run.actors, len(setup.basis) if setup.network else 1)
        return self.resources.enter_context(self._cluster(cores))

    @contextmanager
    def _cluster(self, cores: int) -> Iterator["Cluster"]:
        """Start or join Ray, send it the user's code, and yield the `Cluster` for the length of a `with` block.

        It first waits for any other run on Ray in this process to end. On an existing cluster, it also requests
        `cores` cores.
        """
        from netsim_agents.launcher import one_run_at_a_time, ray_session

        with one_run_at_a_time(self.watcher.say), ExitStack() as stack:
            self.watcher.stage("Starting Ray")
            private = stack.enter_context(ray_session(self.address, self.watcher.say, self.watcher.warn))
            from netsim_agents.cluster import Cluster, shipping

            stack.enter_context(shipping(users_code(self.scenario.as_given())))
            cluster = Cluster(private, self.watcher.warn)
            if not private:
                from netsim_agents.scaling import requesting_cores

                stack.enter_context(requesting_cores(cluster, cores, self.scenario.run.cluster_wait, self.watcher))
            yield cluster
