"""A train's two units: their changeover, and the line that both must hold."""

import pytest

from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.controller import Carborne
from lineside_firmware.cbtc.carborne.protection import Latch
from lineside_firmware.cbtc.line import WEST
from lineside_firmware.cbtc.messages import NO_TRACK, Chunk
from lineside_firmware.cbtc.packing import pack
from testkit.cbtc.carborne_bench import HILL, LINE, PORT, Train

pytestmark = pytest.mark.proves("CB-10")
UPDATED = f"it now holds line {HILL.fingerprint:08X}"


def paired(mode, at_m=200, **keys):
    """Both units are past their start-up."""
    return Train(mode, at_m, spare=LINE, **keys).run(0.4)


def download(train, line=HILL):
    for offset in range(0, len(line.packed), 200):
        train.answer = Chunk(line.fingerprint, len(line.packed), offset, line.packed[offset : offset + 200])
        train.cycle()
    train.answer = None
    return train


def test_the_unit_that_stands_by_drives_nothing_and_is_reported_as_a_spare():
    train = paired("atpm").authorise(770)
    spare = train.units["b"]
    assert (train.report.unit, train.report.has_spare) == (1, True)
    assert (spare.ports["mode"].value, spare.ports["advised_kmh"].value) == ("standby", 0)
    assert {name for name, items in spare.sent.items() if items} <= {"partner"}


def test_the_unit_that_the_supervisor_names_hands_over_and_makes_its_outputs_safe():
    train = paired("atpm").authorise(770, stand_down=2).run(0.4)
    assert train.commander == "a"
    train.authorise(770).authorise(770, stand_down=1).run(1.6)
    old = train.units["a"].ports
    assert (train.commander, train.report.unit, train["advised_kmh"]) == ("b", 2, 73)
    assert (old["mode"].value, old["advised_kmh"].value) == ("standby", 0)


def test_a_unit_with_no_authority_does_not_hand_over():
    assert paired("atpr").run(1).commander == "a"


def test_a_successor_drives_on_at_once_with_no_word_from_the_ground():
    train = paired("mto").authorise(900, stop=PORT).reach(2)
    assert train.drive[0] > 800
    train.is_polled = False
    train.lose_unit_a()
    assert (train.is_released, train["mode"], train.drive[0] > 800) == (True, "mto", True)
    assert train.log.of("position-lost") == train.log.of("protection-trip") == []


def test_a_successor_counts_the_way_and_the_balises_that_passed_during_the_changeover():
    train = paired("atpr", 200, cab_west=True).reach(-4).run(1.6)
    assert train.at_m > 188
    train.lose_unit_a().authorise(None).cycle()
    assert (train.report.at_m, train.report.direction) == (pytest.approx(train.at_m, abs=0.02), WEST)
    assert train.report.uncertainty_m < 0.3


def test_a_successor_inherits_a_position_whose_last_balise_is_long_past():
    train = paired("atpm").authorise(900).reach(2).run(3)
    train.lose_unit_a().run(0.4)
    assert (train.report.unit, train.report.at_m) == (2, pytest.approx(train.at_m, abs=0.02))
    assert train.is_released


def test_a_successor_loses_the_position_if_the_odometers_fell_silent_in_the_changeover():
    train = paired("atpm").authorise(900)
    train.has_odometers = False
    train.cycle().lose_unit_a().run(0.6)
    assert (train.is_released, train.log.of("position-lost")) == (False, ["both odometers are silent"])


def test_a_successor_allows_for_full_traction_in_a_slide_that_began_during_the_changeover():
    train = paired("atpr").reach(2)
    train.spin_m, since_ms = 1, train.ms
    train.lose_unit_a().authorise(None).cycle()
    assert train.report.speed_mps == pytest.approx(2.065 + 1.2 * (train.ms - since_ms) / 1000, abs=0.011)


def test_an_inherited_authority_expires_no_later_than_it_would_have():
    train = paired("atpm").authorise(900)
    train.answer, expiry_ms = None, train.ms - 200 + 7000
    train.run(2).lose_unit_a()
    assert train.run((expiry_ms - train.ms - 800) / 1000).is_released
    assert not train.run(0.8).is_released


@pytest.mark.parametrize(
    "garble",
    [
        lambda data: b"?" + data[1:],
        lambda data: data[:-1],
        lambda data: data.replace(b'"atpm"', b'"warp"'),
        lambda data: data.replace(b'false,"",', b'false,"a new fault",'),
    ],
    ids=["heading", "cut", "mode", "fault"],
)
def test_a_successor_that_cannot_read_the_handover_takes_over_cold_and_brakes(mocker, garble):
    train, packed = paired("atpm").authorise(900).reach(2), Carborne.pack_handover
    mocker.patch.object(Carborne, "pack_handover", lambda *arguments: garble(packed(*arguments)))
    train.cycle().lose_unit_a()
    assert (train.log.of("in-command")[-1], train.is_released) == ("it takes command, cold", False)


def test_a_latched_fault_is_handed_over_as_the_released_firmware_sent_it():
    sent = [pack(Latch(fault=fault)) for fault in (None, BrakeCause.ROLLED_BACK, BrakeCause.STALLED)]
    assert sent == [
        b'[false,"",0,0]',
        b'[false,"it has rolled back",0,0]',
        b'[false,"its odometers show no movement under traction",0,0]',
    ]


def test_a_changeover_does_not_release_a_brake_that_is_latched():
    train = paired("atpr").reach(-0.4).run(1.2).reach(0).run(3)
    assert (train.lose_unit_a().is_released, train.status()["held for"]) == (False, "it has rolled back")


def test_a_unit_that_takes_command_cold_knows_what_its_sensors_said_in_the_last_12_cycles():
    train = Train("atpr")
    assert (train.status()["position"], train.is_released) == ("200.00 m on main, within 0.50 m", True)


def test_a_unit_that_takes_command_cold_does_not_rely_on_older_readings():
    train = Train("atpr", partner_idle=False).reach(0.4).run(2.4)
    assert train.run(0.8, partner_idle=True).status()["position"] == "not known"


@pytest.mark.proves("CB-4")
def test_a_download_is_reported_as_it_goes():
    train = Train("atpm")
    train.answer = Chunk(HILL.fingerprint, 999, 0, bytes(200))
    assert (train.cycle().report.downloaded, train.report.line) == (200, LINE.fingerprint)


@pytest.mark.proves("CB-4")
def test_a_new_line_is_kept_at_once_and_used_when_the_train_stands():
    train = download(Train("atpr").reach(0.4)).run(0.4)
    assert train.units["a"].ports["commands"].kept.startswith("line 1 ")
    assert (train.report.line, train.log.of("line-updated")) == (LINE.fingerprint, [])
    train.reach(0).cycle().cycle().authorise(None)
    assert (train.report.line, train.log.of("line-updated")) == (HILL.fingerprint, [UPDATED])
    assert train.report.track == NO_TRACK


@pytest.mark.proves("CB-4")
def test_the_spare_is_given_the_new_line_and_then_the_state_again():
    train = download(paired("atpm")).run(2)
    assert train.log.of("line-updated") == [UPDATED] * 2
    assert train.units["b"].ports["commands"].kept == train.units["a"].ports["commands"].kept
    train.line = HILL
    train.authorise(900).cycle().is_polled = False
    assert train.lose_unit_a().is_released


def test_a_successor_that_was_last_sent_a_line_takes_it_and_inherits_no_authority():
    train = download(paired("atpm").authorise(900)).run(0.4).lose_unit_a()
    assert (train.is_released, train.status()["line"]) == (False, f"{HILL.fingerprint:08X}")
