"""ATC on uneven clocks as a plain event loop, in exact fractions of a second. It shares only the random draws."""

import heapq
import math
from fractions import Fraction

import numpy as np

from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws


def exact(number):
    return Fraction(f"{number:.12g}")


class EventLoop:
    """One trial. `loses(round, link)` and `is_down(round, node)` stand for faults."""

    def __init__(self, plan, trial, loses=lambda *_: False, is_down=lambda *_: False):
        setup = plan.setup
        self.plan, self.trial, self.loses, self.is_down = plan, trial, loses, is_down
        self.clocks, self.network, self.rounds = setup.clocks, setup.network, setup.rounds
        self.resolution = exact(self.clocks.resolution)
        self.nodes = range(len(plan.labels))
        self.draws = {
            purpose: Draws(setup.scenario.seed, purpose, np.array(ids), setup.scenario.run.trials, Kernels())
            for purpose, ids in (("sensor", self.nodes), ("clock", self.nodes), ("latency", self.network.ids))
        }
        self.estimate = np.zeros(plan.basis.shape)
        self.sent = self.lost = 0
        self.ages, self.intervals = [], [0] * len(self.nodes)

    def uniform(self, purpose, round_, row, name=""):
        return self.draws[purpose].uniform(round_, name)[row, self.trial]

    def interval(self, node):
        self.intervals[node] += 1
        draw = self.uniform("clock", self.intervals[node], node)
        return exact(self.clocks.period[node]) * Fraction(1 + self.clocks.jitter[node] * (2 * draw - 1))

    def latency(self, link, round_):
        low, high = exact(self.clocks.least_latency[link]), exact(self.clocks.most_latency[link])
        return low + (high - low) * Fraction(self.uniform("latency", round_, link))

    def adapted(self, node, round_):
        setup, row = self.plan.setup, self.plan.basis[node]
        if self.uniform("sensor", round_, node, "taken") >= self.plan.probability[node]:
            return self.estimate[node].copy()
        noise = (
            self.draws["sensor"].normal(round_, "noise")[node, self.trial] * setup.signal.noise_variance[node] ** 0.5
        )
        error = setup.signal.spec.readings[0, node] + noise - row @ self.estimate[node]
        return self.estimate[node] + self.plan.design.step[node] * error * row

    def turns(self, alarms, round_):
        """Take the nodes whose alarms have rung by the end of the round, and set those again."""
        rung = set()
        while alarms[0][0] <= round_ * self.resolution:
            time, node = heapq.heappop(alarms)
            rung.add(node)
            heapq.heappush(alarms, (time + self.interval(node), node))
        return list(rung)

    def squared_errors(self):
        """Give the error after each round from 1."""
        sources, targets, weights = self.network.sources, self.network.targets, self.network.weights[0]
        alarms = sorted((self.interval(node), node) for node in self.nodes)
        posted = [[] for _ in sources]  # for each link: (round sent, round of arrival, message)
        newest_taken, errors = [0] * len(sources), []
        for round_ in range(1, self.rounds + 1):
            turns = self.turns(alarms, round_)
            own = {node: self.adapted(node, round_) for node in turns if not self.is_down(round_, node)}
            for link in np.flatnonzero(np.isin(sources, list(own))):
                self.sent += 1
                if self.loses(round_, link) or self.is_down(round_, targets[link]):
                    self.lost += 1
                else:
                    arrival = round_ + math.ceil(self.latency(link, round_) / self.resolution)
                    posted[link].append((round_, arrival, own[sources[link]]))
            self.estimate[list(own)] = np.reshape(list(own.values()), (-1, self.estimate.shape[1]))
            for link in np.flatnonzero(np.isin(targets, turns)):
                come = [each for each in posted[link] if each[1] <= round_ and each[0] > newest_taken[link]]
                if come:
                    newest_taken[link], _, message = come[-1]
                    if (node := targets[link]) in own:
                        self.estimate[node] += weights[link] * (message - own[node])
                        self.ages.append(round_ - newest_taken[link])
            values = (self.plan.basis * self.estimate).sum(axis=1)
            errors.append(((values - self.plan.setup.signal.spec.readings[0]) ** 2).sum())
        return np.array(errors)


def assert_equals_the_event_loop(result, plan, **faults):
    """`faults` take the trial, and give what `EventLoop` takes."""
    loops = [
        EventLoop(plan, trial, **{name: of_trial(trial) for name, of_trial in faults.items()})
        for trial in range(plan.setup.scenario.run.trials)
    ]
    errors = np.mean([loop.squared_errors() for loop in loops], axis=0)
    np.testing.assert_allclose(result.curves.mse[1:], errors, rtol=1e-10)
    np.testing.assert_allclose(result.nodes.estimate, (plan.basis * loops[0].estimate).sum(axis=1), atol=1e-10)
    for name in ("sent", "lost"):
        assert result.summary["messages"][name] == sum(getattr(loop, name) for loop in loops)
    ages = np.bincount([age for loop in loops for age in loop.ages])
    assert result.summary["message_ages"]["counts"] == ages.tolist()
