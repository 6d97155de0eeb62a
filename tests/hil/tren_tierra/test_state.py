"""A controller's declared state can be saved at any moment, and holds all that the controller knows."""

import json
from collections import defaultdict

import pytest

from lineside_boards import catalogue
from lineside_firmware.runtime import Context
from lineside_firmware.runtime.state import restore_state, save_state
from testkit.checkpoints import differences
from testkit.tren_tierra.band_with_mobiles import Railway


@pytest.fixture
def states(mocker):
    """After each step that changes a state, restore it into a new controller, which must then be the same."""
    seen = defaultdict(dict)

    def check_steps(kind):
        controller = catalogue.controller(kind)
        step = controller.step

        def checked_step(self, now):
            step(self, now)
            if (saved := json.dumps(save_state(self))) not in seen[kind]:
                restored = controller(self.ports, self.params, Context(self.wake_at, self.log))
                restored.start(now)
                restore_state(restored, json.loads(saved))
                seen[kind][saved] = list(differences(self, restored, kind, {}))

        mocker.patch.object(controller, "step", checked_step)

    for kind in ("central-post", "supervision-unit", "mobile", "power-unit"):
        check_steps(kind)
    return seen


def test_every_moment_of_a_loop_test_a_detail_and_a_call_can_be_restored(states):
    post = {"number": 1, "power": {}}
    rig = Railway(post=[post], train=[{"name": "near", "number": "000101", "km": 8.5}])
    rig.inject("invalid", "post1.supervision.temperature_c")
    rig.operator("detail band1 1", 34)
    for line in ("repeater band1 2 on", "send band1 near slower", "text band1 near hi"):
        rig.operator(line)
    rig.press("near", "call").operator("answer band1")
    rig.hold("near", "emergency").wait(1)

    assert rig.events("exception") == []
    assert {each for kind in states.values() for found in kind.values() for each in found} == set()
    stages = {json.loads(saved)["loop_test"]["stage"] for saved in states["supervision-unit"]}
    assert len(stages) == 7
    at_centre = "".join(states["central-post"])
    for moment in (
        '"temperature_c": "unknown"',
        '"operation": 5',
        '"train_in_call": "000101"',
        '"emergency"',
    ):
        assert moment in at_centre
