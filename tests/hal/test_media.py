"""Both fidelities keep one contract, so that a controller cannot tell them apart."""

import pytest

from lineside_firmware.tren_tierra.signals import AL, MODEM, PIL
from lineside_hal.ports import MS, NoiseLevel, Presence, ToneLevel
from lineside_hil.simulation.world import World

FRAME = bytes.fromhex("FFF284C2A608F8")


class Wire:
    def __init__(self, fidelity):
        world = World(fidelity=fidelity)
        self.scheduler, self.medium = world.scheduler, world.medium()
        near, self.far = self.medium.node("near"), self.medium.node("far")
        self.link = self.medium.link(near, self.far)
        self.source = self.medium.source(near)

    def listen(self, signal):
        changes = []

        def post(value):
            if not changes or changes[-1][1] != value:
                changes.append((self.scheduler.now / MS, value))

        self.medium.listen(self.far, signal, post)
        return changes

    def until(self, ms):
        self.scheduler.run_until(ms * MS)


@pytest.fixture(params=["event", "audio"])
def wire(request):
    return Wire(request.param)


@pytest.mark.parametrize(("tone", "delay_ms"), [(PIL, 70), (AL, 130)])
def test_a_tone_is_heard_and_released_after_the_same_delays(wire, tone, delay_ms):
    changes = wire.listen(tone)
    wire.until(107)
    wire.source.key(tone.hz, True)
    wire.until(607)
    wire.source.key(tone.hz, False)
    wire.until(1000)
    assert [value for _, value in changes] == [False, True, False]
    assert [at for at, _ in changes] == pytest.approx([0, 107 + delay_ms, 657], abs=25)


@pytest.mark.parametrize(("gain_db", "expected"), [(-13, True), (-15, False), (None, False)])
def test_loss_decides_what_is_heard(wire, gain_db, expected):
    pilot, present = wire.listen(PIL), wire.listen(Presence())
    wire.link.set(gain_db)
    wire.source.key(PIL.hz, True)
    wire.until(300)
    assert (pilot[-1][1], present[-1][1]) == (expected, expected)


def test_levels_follow_gain_and_noise(wire):
    tone, hiss = wire.listen(ToneLevel(1300)), wire.listen(NoiseLevel(1300))
    wire.link.set(-6)
    wire.source.key(1300, True)
    wire.source.background("noise", -24)
    wire.until(300)
    assert (tone[-1][1], hiss[-1][1]) == pytest.approx((-6, -30), abs=2)


def test_frames_queue_and_carry_the_time_they_ended(wire):
    frames = wire.listen(MODEM)
    wire.until(105)
    wire.source.send(MODEM, FRAME)
    wire.source.send(MODEM, b"\x0f\xf2\x01\x02\x03\x04\x07")
    wire.until(500)
    assert [frame.data for _, frame in frames] == [FRAME, b"\xff\xf2\x01\x02\x03\x04\x06"]
    assert [frame.ended_at / MS for _, frame in frames] == pytest.approx([198.3, 291.7], abs=2)


@pytest.mark.parametrize(
    "mishap",
    [
        lambda wire: wire.source.cancel(),
        lambda wire: wire.link.set(None),
        lambda wire: wire.source.background("noise", 10),
    ],
    ids=["cancelled", "line cut", "noise"],
)
def test_a_frame_is_lost_to_a_mishap_half_way(wire, mishap):
    frames = wire.listen(MODEM)
    wire.source.send(MODEM, FRAME)
    wire.until(50)
    mishap(wire)
    wire.until(500)
    assert frames == []


def test_a_frame_whose_start_was_missed_is_lost(wire):
    frames = wire.listen(MODEM)
    wire.link.set(None)
    wire.source.send(MODEM, FRAME)
    wire.until(30)
    wire.link.set(0)
    wire.until(500)
    assert frames == []
