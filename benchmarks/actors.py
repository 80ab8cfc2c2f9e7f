"""netsim's actors, against Ray used plainly and against no Ray at all."""

import multiprocessing
import socket
import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import netsim
from benchmarks.common import Row, grid, ieee118, medians, plan_of, seconds
from netsim.running.driver import Driver
from netsim.running.engine import Watcher
from netsim_agents.launcher import ray_session


class HandWrittenNode:
    """One node of ATC, as the chapter writes it."""

    def __init__(self) -> None:
        self.rng = np.random.default_rng()

    def set_up(self, row: np.ndarray, truth: float, weights: np.ndarray) -> None:
        self.row, self.truth, self.weights = row, truth, weights
        self.estimate = self.rng.standard_normal(len(row))

    def adapt(self) -> np.ndarray:
        error = self.truth + 0.1 * self.rng.standard_normal() - self.row @ self.estimate
        self.psi = self.estimate + 2.0 * (self.rng.random() < 0.5) * error * self.row
        return self.psi

    def combine(self, heard: list[np.ndarray]) -> None:
        self.estimate = self.psi + self.weights @ (np.array(heard) - self.psi)


def _neighbourhoods(plan: netsim.Plan) -> list[tuple[list[int], tuple[Any, ...]]]:
    network, truth = plan.setup.network, plan.setup.signal.spec.readings[0]
    into = [network.targets == node for node in range(len(truth))]
    return [
        (network.sources[links].tolist(), (plan.basis[node], truth[node], network.weights[0, links]))
        for node, links in enumerate(into)
    ]


def _plain_process(told: tuple[Any, ...], links: list[socket.socket], rounds: int, line: Any) -> None:
    node = HandWrittenNode()
    node.set_up(*told)
    line.wait()
    for _ in range(rounds):
        frame = node.adapt().tobytes()
        for link in links:
            link.sendall(frame)
        node.combine([np.frombuffer(link.recv(len(frame), socket.MSG_WAITALL)) for link in links])
    line.wait()


def _plain_processes(plan: netsim.Plan, rounds: int) -> float:
    context, nodes, ends = multiprocessing.get_context("forkserver"), _neighbourhoods(plan), {}
    for node, (neighbours, _) in enumerate(nodes):
        for other in (other for other in neighbours if other > node):
            ends[node, other], ends[other, node] = socket.socketpair()
    context.set_forkserver_preload([__name__])
    line = context.Barrier(len(nodes) + 1)
    processes = [
        context.Process(target=_plain_process, args=(told, [ends[node, other] for other in neighbours], rounds, line))
        for node, (neighbours, told) in enumerate(nodes)
    ]
    for process in processes:
        process.start()
    line.wait()
    elapsed = seconds(line.wait)
    for process in processes:
        process.join()
    return rounds / elapsed


def _megabytes(pids: list[int]) -> float:
    return sum(psutil.Process(pid).memory_full_info().pss for pid in pids) / 1e6


def _empty_actors(plan: netsim.Plan) -> tuple[float, float, float]:
    """Their start-up time and memory, and then the rounds a second when the driver calls each of them every round."""
    with ray_session():
        import ray

        class Empty:
            def pid(self) -> int:
                import os

                import numpy  # noqa: F401

                return os.getpid()

            def adopt(self, node: Any, told: Any) -> None:  # naming its class would import netsim at the start
                self.node = node
                node.set_up(*told)

            def adapt(self) -> np.ndarray:
                return self.node.adapt()

            def combine(self, heard: list[np.ndarray]) -> None:
                self.node.combine(heard)

        nodes, empty, began = (
            _neighbourhoods(plan),
            ray.remote(num_cpus=0, enable_task_events=False)(Empty),
            time.monotonic(),
        )
        actors = [empty.remote() for _ in nodes]
        pids = ray.get([actor.pid.remote() for actor in actors])
        start, memory = time.monotonic() - began, _megabytes(pids)
        ray.get([actor.adopt.remote(HandWrittenNode(), told) for actor, (_, told) in zip(actors, nodes, strict=True)])

        def one_round() -> None:
            psi = ray.get([actor.adapt.remote() for actor in actors])
            ray.get(
                [actor.combine.remote([psi[j] for j in near]) for actor, (near, _) in zip(actors, nodes, strict=True)]
            )

        return start, memory, 1 / medians(lambda: seconds(one_round), repeats=15)[0]


def _engine(plan: netsim.Plan, actors: int | str, threads: int | None = None) -> Any:
    from netsim_agents.cluster import Cluster
    from netsim_agents.engine import RayEngine

    engine = RayEngine(Cluster(private=True), actors, 15.0, Watcher(), threads)
    engine.design(plan.problem)
    return engine


def _round_seconds(plan: netsim.Plan, engine: Any) -> float:
    return float(Driver(plan, engine).run(time.monotonic()).summary["seconds"]["rounds"])


def per_node() -> Iterator[Row]:
    rounds = 1200
    plan = plan_of(ieee118(1, rounds))
    empty_start, empty_memory, called = _empty_actors(plan)
    with ray_session():
        engine, began = _engine(plan, "per-node"), time.monotonic()
        pids = engine.place(plan).pids
        start, memory = time.monotonic() - began, _megabytes(pids)
        ours, floors = [rounds / _round_seconds(plan, engine)], [_plain_processes(plan, rounds)]
        for _ in range(2):  # in turns, each with actors of its own, as idle ones would slow the plain processes
            ours.append(rounds / _round_seconds(plan, _engine(plan, "per-node")))
            floors.append(_plain_processes(plan, rounds))
    ours, floor = statistics.median(ours), statistics.median(floors)
    yield Row("Per-node, against the driver calling each actor", f"{ours:.1f} rounds/s", f"{called:.2f}", ours / called)
    yield Row("Per-node, against plain processes", f"{ours:.1f} rounds/s", f"{floor:.0f}", ours / floor)
    yield Row("Start of 118 actors, against empty ones", f"{start:.0f} s", f"{empty_start:.0f} s", start / empty_start)
    yield Row("Their memory", f"{memory:,.0f} MB", f"{empty_memory:,.0f} MB", memory / empty_memory)


def two_actors() -> Iterator[Row]:
    plan = plan_of(grid(100_000, 20, 400))
    with ray_session():
        timers = (lambda count=count: _round_seconds(plan, _engine(plan, count, threads=1)) for count in (2, 1))
        two, one = medians(*timers, repeats=3)  # a run ends its engine's actors, so each has new ones
    yield Row("100,000 nodes, F = 20: 2 actors against 1", f"{two:.2f} s", f"{one:.2f} s", one / two)
