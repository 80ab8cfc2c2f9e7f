"""Methods from the field's papers, written against the public protocol as a user would."""

from dataclasses import dataclass

import numpy as np

import netsim


@dataclass
class Krum(netsim.Combination):
    """The message with the least summed squared distance to its nearest others."""

    liars: int = 1

    def combine(self, received):
        messages = received.messages
        distances = (abs(messages[:, :, None] - messages[:, None]) ** 2).sum(axis=3)
        nearest = max(2, messages.shape[1] - self.liars - 2)
        scores = np.sort(distances, axis=2)[:, :, : nearest + 1].sum(axis=2)
        best = (scores <= scores.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)  # rounding breaks no tie
        return np.take_along_axis(messages, best[:, None, None], axis=1)[:, 0]


class Sum(netsim.Combination):
    def combine(self, received):
        return (received.messages * received.arrived[:, :, None]).sum(axis=1)


class PushSum(netsim.Rule):
    """Each node splits its sums and its mass evenly among itself and those that it sends to."""

    traits = netsim.Traits(combination=Sum())

    def start(self, nodes, estimate):
        return {"estimate": estimate, "mass": np.ones_like(estimate[:, :1])}

    def send(self, nodes, state, sample):
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        sums = nodes.correct(state["estimate"] * state["mass"], nodes.step * error)
        return np.concatenate([sums, state["mass"]], axis=1) / (1 + nodes.out_degree[:, None])

    def receive(self, nodes, state, sample, mixed):
        return {"estimate": mixed[:, :-1] / mixed[:, -1:], "mass": mixed[:, -1:]}


@dataclass
class TopK(netsim.Rule):
    """Sends the k largest entries of what its neighbours do not yet know. The rest is owed, and goes later."""

    k: int = 1
    gain: float = 0.3

    def start(self, nodes, estimate):
        return {"estimate": estimate, "public": 0 * estimate, "average": 0 * estimate}

    def send(self, nodes, state, sample):
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        state["estimate"] = nodes.correct(state["estimate"], nodes.step * error)
        owed = state["estimate"] - state["public"]
        sent = owed * (np.argsort(np.argsort(-abs(owed), axis=1), axis=1) < self.k)
        state["public"] = state["public"] + sent
        return netsim.Message(sent, bits=self.k * (64 + (owed.shape[1] - 1).bit_length()))

    def receive(self, nodes, state, sample, mixed):
        average = state["average"] + mixed
        estimate = state["estimate"] + self.gain * (average - state["public"])
        return {**state, "estimate": estimate, "average": average}


@dataclass
class TwoFaced(netsim.Fault):
    """Tells even neighbours that the highest honest value is higher still, and odd ones that the lowest is lower."""

    margin: float = 0.1

    def falsify_each(self, round_, links, messages, honest):
        even = (links.receivers % 2 == 0)[:, None, None]
        return np.where(even, np.nanmax(honest, axis=1) + self.margin, np.nanmin(honest, axis=1) - self.margin)


def worst_coefficient(nodes, state, truth):
    return abs(state["estimate"]).max(axis=1)


def hubs(adjacency, size):
    return np.argsort(-adjacency.sum(axis=1), kind="stable")[:size]


SETTINGS = {
    "Krum": {"network.combination": Krum, "network.hops": 2},
    "push-sum": {"algorithm.kind": PushSum, "network": {"generator": "erdos-renyi", "directed": True}},
    "top-k": {"algorithm.kind": TopK},
    "two-faced": {"faults": [{"kind": TwoFaced, "nodes": [4, 5]}]},
    "trigger": {"algorithm.trigger": 0.03, "faults": [{"kind": "delay", "rounds": [0, 2]}]},
    "gossip": {"algorithm.kind": "gossip", "run.measures": {"worst": worst_coefficient}},
    "relative-variance": {"network.combination": "relative-variance", "sampling": {"method": hubs, "size": 9}},
}
