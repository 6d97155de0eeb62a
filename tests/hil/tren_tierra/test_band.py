"""Whole bands, closed loop."""

import pytest

from lineside_hil.scenario import load_scenario, shipped_scenarios
from testkit.paths import ROOT
from testkit.tren_tierra.supervision import alarms, scan_s

BRANCHED = {"posts": 5, "post": [{"number": 5, "branch_from": 2}]}


def result_of(name, **options):
    rig = load_scenario(name, **options)
    rig.run()
    return rig.result()


@pytest.mark.proves("TT-13", "TT-22", "TT-31", "TT-32", "TT-33")
def test_the_demo_passes_with_the_same_alarm_table_in_both_fidelities():
    """The README's commands run it in audio, where its own check requires exactly this table."""
    assert "$ lineside sim\n" in (ROOT / "README.md").read_text()
    assert 'fidelity = "audio"' in shipped_scenarios()["fixed-post-band"].read_text()
    event = result_of("fixed-post-band", fidelity="event")
    assert event.passed
    assert [row[1:3] for row in event.tables[0].rows] == [
        (1, "door"),
        (4, "no-answer"),
        (5, "configuration"),
        (6, "antenna"),
    ]


@pytest.mark.parametrize(
    "name", [n for n, f in shipped_scenarios().items() if "tren-tierra" in f.read_text()]
)
@pytest.mark.parametrize("seed", range(2, 5))
def test_shipped_scenarios_pass_on_other_seeds(name, seed):
    assert [check for check in result_of(name, seed=seed, fidelity="event").checks if not check.passed] == []


# fmt: off
FAULTS = [
    ("rf-power", "post3", {}, "3:rf-power"),
    ("antenna", "post3", {}, "3:antenna"),
    ("supply", "post3", {}, "3:supply"),
    ("battery", "post3", {}, "3:supply"),
    ("mains-failure", "post3", {}, "3:mains"),
    ("door-open", "post3", {}, "3:door"),
    ("temperature", "post3", {}, "3:temperature"),
    ("wrong-total", "post3", {"total": 6}, "3:configuration"),
    ("receiver-level", "post3", {}, "3:receiver-level"),
    ("receiver-noise", "post3", {}, "3:receiver-noise"),
    ("line-loss", "post3", {"loss_db": 4}, ""),
    # The branch post measures both its lines, and sends its own tone on, which shields post 1.
    ("line-loss", "post4", {"pair": "receive"}, "2:receive-pair 3:receive-pair"),
    ("line-loss", "post5", {"pair": "receive"}, "2:receive-pair"),
    ("amplifier", "post3", {}, "3:transmit-pair 4:transmit-pair 4:receiver-level"),
    ("line-noise", "post5", {}, "5:receiver-noise"),
    ("line-cut", "post3", {}, "2:receive-pair 3:no-answer 4:no-answer"),
    ("post-dead", "post3", {}, "3:no-answer"),
    ("post-dead", "post4", {}, "2:receive-pair 3:receive-pair 4:no-answer"),
    ("corrupt-replies", "post3", {}, "3:no-answer"),
    ("power-off", "post3.control", {}, ""),
    ("freeze", "post3.supervision", {}, "3:no-answer"),
    ("stale", "post3.supervision.battery_v", {}, "3:supply"),
    ("invalid", "post3.supervision.temperature_c", {}, "3:temperature"),
    ("stuck", "post3.supervision.mains_ok", {"value": False}, "3:mains"),
]
# fmt: on


@pytest.mark.proves("TT-20", "TT-22")
@pytest.mark.parametrize(("fault", "target", "keys", "expected"), FAULTS)
def test_each_fault_reaches_the_centre_and_clears_once_mended(lineside, fault, target, keys, expected):
    rig = lineside.rig("tren-tierra", band=[BRANCHED])
    rig.inject(fault, target, at_s=2, until_s=150, **keys)
    rig.run(149)
    assert alarms(rig) == set(expected.split())
    rig.run(150 + 3 * scan_s(5))
    assert alarms(rig) == set()


@pytest.mark.proves("TT-22")
def test_levels_measured_from_samples_raise_the_same_alarms_as_events(lineside):
    for fidelity in ("audio", "event"):
        rig = lineside.rig("tren-tierra", fidelity=fidelity, band=[{"posts": 3}])
        rig.inject("receiver-noise", "post1")
        rig.inject("line-loss", "post2", pair="receive", loss_db=8)
        rig.inject("receiver-level", "post2")
        rig.inject("amplifier", "post3", loss_db=-8)
        rig.run(scan_s(3))
        assert alarms(rig) == {"1:receive-pair", "1:receiver-noise", "2:receiver-level", "3:transmit-pair"}


@pytest.mark.parametrize("offset_ms", range(0, 1300, 65))
@pytest.mark.parametrize("cause", ["near train", "far train", "operator"])
def test_traffic_at_any_moment_of_a_loop_leaves_no_false_alarm(lineside, cause, offset_ms):
    rig = lineside.rig(
        "tren-tierra", band=[{"posts": 3, "train": [{"name": "t", "km": 4 if "near" in cause else 28}]}]
    )
    span = {"at_s": 32.55 + offset_ms / 1000, "until_s": 36}
    if cause == "operator":
        rig.act("set", "centre.band1_busy", value=True, **span)
    else:
        rig.act("call", "t", **span)
    rig.run(scan_s(3, retries=2))
    assert len(rig.events("reply")) >= 3
    assert rig.events("alarm") == []


@pytest.mark.proves("TT-10", "TT-13")
@pytest.mark.parametrize("fidelity", ["event", "audio"])
def test_an_emergency_on_the_branch_displaces_a_nearer_call(lineside, fidelity):
    trains = [{"name": "near", "km": 8}, {"name": "far", "km": 24, "towards": 5}]
    rig = lineside.rig("tren-tierra", fidelity=fidelity, band=[BRANCHED | {"range_km": 4, "train": trains}])
    rig.act("call", "near", at_s=1)
    rig.act("call", "far", at_s=2, until_s=4, emergency=True)
    rig.run(6)
    rig.check("signal", signal="far.calling", equals=False)
    rig.check("signal", signal="far.heard_via", when="always", equals=5, from_s=2.5, to_s=3.9)
    rig.check("signal", signal="centre.band1_alarm", when="always", equals=True, from_s=2.7, to_s=3.9)
    rig.check("signal", signal="near.heard_via", when="always", equals=1, from_s=4.2)


@pytest.mark.proves("TT-26")
@pytest.mark.parametrize("fidelity", ["event", "audio"])
def test_the_test_button_end_to_end(lineside, fidelity):
    rig = lineside.rig("tren-tierra", fidelity=fidelity, band=[{"posts": 2}])
    rig.act("press", "post2.supervision.test_button", at_s=5)
    rig.run(19)
    bars = [(time_s, bar) for time_s, bar in rig.history("post2.supervision.bar") if bar in (512, 1023)]
    assert bars == [(pytest.approx(6.1, abs=0.1), 512), (pytest.approx(17.1, abs=0.1), 1023)]
    assert rig.history("post1.supervision.bar") == [(0, 0)]


@pytest.mark.proves("TT-23", "TT-34")
@pytest.mark.parametrize("fidelity", ["event", "audio"])
def test_detailed_supervision_gives_the_plants_levels(lineside, fidelity):
    rig = lineside.rig("tren-tierra", fidelity=fidelity, band=[{"posts": 2}])
    rig.inject("amplifier", "post1", loss_db=2)
    rig.inject("line-loss", "post2", pair="receive", loss_db=4)
    rig.act("command", "centre.console", text="detail band1 1", at_s=18)
    rig.run(35)
    levels = "transmit pair -2 dB, receive pair -4 dB, branch pair not fitted, receiver 0 dB"
    assert levels in rig.value("centre.console")


@pytest.mark.proves("TT-27", "TT-34")
def test_one_centre_serves_two_bands_one_with_an_annex(lineside):
    annexed = {"number": 2, "settings": {"annex_post": 3, "transceivers": {"tunnel": {}}}}
    east = {"name": "east", "posts": 2, "total": 3, "post": [annexed]}
    rig = lineside.rig("tren-tierra", band=[east, {"name": "west", "posts": 2}])
    rig.act("set", "east.post2.supervision.annex_alarms", value=0b10000000)
    rig.act("set", "centre.west_busy", value=True, at_s=40)
    rig.run(scan_s(3))
    assert (alarms(rig, "east"), alarms(rig, "west")) == ({"3:mains"}, set())
    assert (rig.value("centre.east_lamp"), rig.value("centre.west_lamp")) == (True, False)


@pytest.mark.proves("TT-7")
def test_the_63rd_post_of_a_band_is_heard(lineside):
    rig = lineside.rig("tren-tierra", band=[{"posts": 63}])
    rig.inject("door-open", "post63")
    rig.act("command", "centre.console", text="detail band1 63", at_s=1)
    rig.run(18)
    assert alarms(rig) == {"63:door"}


@pytest.mark.parametrize("fidelity", ["event", "audio"])
def test_one_board_can_be_both_units_of_a_post(lineside, fidelity):
    posts = [{"number": 1, "board": "fixed-post"}, {"number": 2, "board": "fixed-post"}]
    band = {"posts": 2, "post": posts, "train": [{"name": "local", "km": 16}]}
    rig = lineside.rig("tren-tierra", fidelity=fidelity, band=[band])
    rig.act("call", "local", at_s=1, until_s=2)
    rig.inject("door-open", "post2")
    rig.run(scan_s(2) + 3)
    assert alarms(rig) == {"2:door"}
    assert [via for _, via in rig.history("local.heard_via")] == [0, 2, 0]
    rig.inject("post-dead", "post1", until_s=rig.now_s + 1)
    rig.run(rig.now_s + 7)
    assert [event.source for event in rig.events("start-up")].count("post1") == 2
    assert "post2.radio_gate" in rig.result().diagrams[0].signals
