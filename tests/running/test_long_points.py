"""A sweep's long point goes on from its own checkpoint."""

from dataclasses import replace

import netsim
from netsim.running.checkpoints import readable_checkpoints
from netsim.running.point_checkpoints import PointCheckpoints
from tests.support.scenarios import assert_same_run, small

ROUNDS_RUN = []


class InterruptedOnce(netsim.Fault):
    def drop(self, round_, links):
        ROUNDS_RUN.append(round_)
        if len(ROUNDS_RUN) == 80 + 45:
            raise KeyboardInterrupt
        return links.chance(round_, 0.2)


def test_a_resumed_sweep_repeats_only_the_rounds_since_the_points_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("netsim.running.points._LEAST_CHECKPOINT_SECONDS", 0)
    ROUNDS_RUN.clear()
    point = small({"run.checkpoint_every": 20}, faults=[{"kind": InterruptedOnce}])
    sweep = netsim.load_scenario(point, {"sweep": {"seed": [2, 3]}})
    assert netsim.run(sweep, out=tmp_path, report=False).status == "interrupted"
    assert netsim.run(sweep, out=tmp_path, report=False, resume=True).status == "done"
    assert ROUNDS_RUN[80 + 45 :] == list(range(41, 81)) and not list(tmp_path.rglob("*.ckpt"))
    assert_same_run(netsim.load(tmp_path / "points/0001"), netsim.run(point))


def test_a_point_that_began_again_is_not_held_to_its_old_checkpoint(tmp_path):
    netsim.run(small(), out=tmp_path / "run", report=False)
    late = next(readable_checkpoints(tmp_path / "run", print))
    for checkpoint in (late, replace(late, round=10)):
        PointCheckpoints(tmp_path).keep(0, checkpoint)
    assert late.round > 10 and PointCheckpoints(tmp_path).latest(0).round == 10
