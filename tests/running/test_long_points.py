"""A sweep's long point goes on from its own checkpoint."""

import netsim
from tests.support.scenarios import assert_same_run, small

ROUNDS_RUN = []


class InterruptedOnce(netsim.Fault):
    def drop(self, round_, links):
        ROUNDS_RUN.append(round_)
        if len(ROUNDS_RUN) == 80 + 45:
            raise KeyboardInterrupt
        return links.chance(round_, 0.2)


def test_a_resumed_sweep_repeats_only_the_rounds_since_the_points_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("netsim.running.sweep._LEAST_CHECKPOINT_SECONDS", 0)
    ROUNDS_RUN.clear()
    point = small({"run.checkpoint_every": 20}, faults=[{"kind": InterruptedOnce}])
    sweep = netsim.load_scenario(point, {"sweep": {"seed": [2, 3]}})
    assert netsim.run(sweep, out=tmp_path, report=False).status == "interrupted"
    assert netsim.run(sweep, out=tmp_path, report=False, resume=True).status == "done"
    assert ROUNDS_RUN[80 + 45 :] == list(range(41, 81)) and not list(tmp_path.rglob("*.ckpt"))
    assert_same_run(netsim.load(tmp_path / "points/0001"), netsim.run(point))
