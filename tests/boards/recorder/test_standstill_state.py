"""The pilot's proofs of standstill, which no released recording holds, lose nothing at a checkpoint."""

import pytest

from testkit.autopilot.rigs import blind, run_up_to, straight
from testkit.checkpoints import CheckedReplay


@pytest.mark.parametrize(("board", "mode"), [("safety", "pa"), ("cml", "cml"), ("rl-a", "clt2")])
def test_a_proof_is_restored_whole_while_the_train_slides_to_a_stop(record, board, mode):
    boards = record(every_s=1, only=board)
    rig = run_up_to(straight(mode), 10)
    blind(rig, "locked", for_s=60)
    rig.inject("misbehaves", "driver", habit="opens-doors")
    rig.run(rig.now_s + 9)
    replay = CheckedReplay(boards[board].recording())
    outcome = replay.run()
    assert (outcome.difference, outcome.notes, replay.forgotten) == (None, [], set())
    assert replay.compared > 15
