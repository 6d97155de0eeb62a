import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.catalogue import shipped_boards
from lineside_hil.systems.gsmr.site import battery
from testkit.gsmr.rigs import hazards, network, texts, wait


def site(name="BTS01", **keys):
    rig = network(sites=[name], **keys)
    wait(rig, 1.5)
    return rig


def black_out(rig, name="BTS01", **times):
    for supply in ("feeder", "catenary"):
        rig.inject("supply-failure", name, supply=supply, **times)


def loads(rig):
    return [value for _, value in rig.history("BTS01.loads_on") if value != "none"]


@pytest.mark.proves("GR-1")
@pytest.mark.parametrize(
    ("volts", "lasts_s", "expected"),
    [
        (206, 5, ["feeder", "catenary"]),
        (254, 5, ["feeder", "catenary"]),
        (208, 5, ["feeder"]),
        (0, 0.9, ["feeder"]),
    ],
)
def test_the_loads_leave_a_feeder_only_when_it_stays_outside_its_limits(volts, lasts_s, expected):
    rig = site()
    rig.inject("supply-failure", "BTS01", supply="feeder", volts=volts, at_s=5, until_s=5 + lasts_s)
    rig.run(60)
    assert loads(rig) == expected


@pytest.mark.proves("GR-1")
def test_a_flickering_feeder_is_not_returned_to_unless_the_catenary_fails():
    rig = site()
    for at_s in range(5, 200, 40):
        rig.inject("supply-failure", "BTS01", supply="feeder", at_s=at_s, until_s=at_s + 3)
    rig.inject("supply-failure", "BTS01", supply="catenary", at_s=190)
    rig.run(189)
    assert loads(rig) == ["feeder", "catenary"]
    rig.run(194)
    assert rig.value("BTS01.loads_on") == "feeder"


@pytest.mark.parametrize(
    ("fault", "target", "keys", "alarm"),
    [
        ("stuck-contactor", "BTS01", {"supply": "feeder", "stuck": "open"}, "feeder-contactor"),
        ("invalid", "BTS01.feeder_v", {}, "feeder"),
    ],
)
def test_a_feeder_in_doubt_is_left_for_the_catenary(fault, target, keys, alarm):
    rig = site()
    rig.inject(fault, target, **keys)
    wait(rig, 5)
    assert (rig.value("BTS01.loads_on"), rig.value("centre.BTS01")) == ("catenary", alarm)


def test_a_welded_catenary_contactor_keeps_the_loads_there_and_is_not_worked_again_and_again():
    rig = site()
    rig.inject("supply-failure", "BTS01", supply="feeder", until_s=10)
    rig.inject("stuck-contactor", "BTS01", supply="catenary", at_s=10)
    rig.run(300)
    assert (rig.value("BTS01.loads_on"), rig.value("centre.BTS01")) == ("catenary", "catenary-contactor")
    assert len(texts(rig, "supply-opened")) == 2


@pytest.fixture
def small_battery(mocker, tmp_path):
    """A tenth of the capacity, and ten times as quick in every way, so that it is soon flat."""
    mocker.patch.object(battery, "CAPACITY_AH", battery.CAPACITY_AH / 10)
    mocker.patch.object(battery, "REFILL_PER_H", battery.REFILL_PER_H * 10)
    text = shipped_boards()["radio-site"].read_text()
    for old, new in (
        ("capacity_ah = 800.0", "capacity_ah = 80.0"),
        ("rated_h = 10.0", "rated_h = 1.0"),
        ("low_min = 60.0", "low_min = 6.0"),
    ):
        text = text.replace(old, new)
    (tmp_path / "b.toml").write_text(text)
    return {"site_board": "b.toml", "folder": tmp_path}


@pytest.mark.proves("GR-2")
def test_the_battery_holds_the_site_about_six_hours():
    assert battery.Battery().autonomy_h(5730) == pytest.approx(6, rel=0.1)


@pytest.mark.proves("GR-2")
def test_what_is_reported_is_the_time_that_the_site_then_really_lasts(small_battery):
    rig = site(handsets=[3], **small_battery)
    black_out(rig, at_s=10, until_s=2500)
    rig.act("call", "h1", number="1200")
    rig.run(2520)
    flat_s = rig.events("battery-flat")[0].at / 1e9
    for at_s, minutes in rig.history("BTS01.autonomy_min"):
        if 10 < at_s < flat_s:
            assert minutes == pytest.approx((flat_s - at_s) / 60, rel=0.1, abs=1.5)
    assert any(text.startswith("battery-low") for text in texts(rig, "site-alarm"))
    assert rig.events("dropped")[0].at / 1e9 == flat_s
    # It starts again on the feeder, and does not take a battery on charge for a full one.
    assert (rig.value("BTS01.loads_on"), rig.value("h1.cell")) == ("feeder", "C1")
    assert rig.value("BTS01.autonomy_min") <= 1


@pytest.mark.proves("GR-2")
@pytest.mark.parametrize("upset", ["aged", "restart", "unread"])
def test_the_voltage_corrects_a_count_that_cannot_be_right(small_battery, upset):
    rig = site(**small_battery)
    black_out(rig, at_s=10)
    if upset == "aged":
        rig.inject("aged-battery", "BTS01", share=0.7)
    else:
        rig.inject(
            *("power-off", "BTS01") if upset == "restart" else ("stale", "BTS01.battery_a"),
            at_s=300,
            until_s=500,
        )
        rig.run(540)
        assert rig.value("BTS01.autonomy_min") is None
    rig.run(800)
    _, told, own = rig._plant.equipped[0].autonomies[-1]
    assert told == pytest.approx(own, abs=2)
    assert ("battery-weak" in rig.value("centre.BTS01")) == (upset == "aged")


@pytest.mark.proves("GR-2")
def test_one_rectifier_carries_the_site():
    rig = site()
    rig.inject("equipment-failure", "BTS01", unit="rectifier1")
    wait(rig, 30)
    assert rig.value("centre.BTS01") == "rectifier1"
    assert rig.value("BTS01.battery_a") > 0


@pytest.mark.proves("GR-3")
def test_the_spare_goes_where_it_is_needed_most():
    rig = site()
    sending = rig._plant.equipped[0].transceivers.sending
    for unit, at_s, until_s in (("trx2", 5, 40), ("trx1", 10, 20), ("spare", 60, 70)):
        rig.inject("equipment-failure", "BTS01", unit=unit, at_s=at_s, until_s=until_s)
    for at_s, expected in (
        (9, [956, None, 960]),
        (19, [None, None, 956]),
        (39, [956, None, 960]),
        (59, [956, None, 960]),
        (90, [956, 960, None]),
    ):
        rig.run(at_s)
        assert list(sending.values()) == expected, at_s


@pytest.mark.proves("GR-4")
def test_each_site_takes_the_e1_that_still_reaches_it():
    rig = network(sites=["BTS01", "BTS02", "BTS03"], handsets=[3, 9, 19])
    for name in ("h1", "h2", "h3"):
        rig.act("call", name, number="1200")
    rig.inject("fibre-cut", "BTS02", at_s=10)
    rig.inject("fibre-cut", "BTS03", side="reverse", at_s=15)
    rig.run(14)
    assert [rig.value(f"BTS0{n}.use_reverse") for n in (1, 2, 3)] == [False, True, True]
    assert sorted(rig.value("west.hears").split()) == ["h1", "h2", "h3"]
    rig.run(16)
    assert rig.value("west.hears") == "h1"


@pytest.mark.proves("GR-5")
@pytest.mark.parametrize(
    ("fault", "target", "keys", "alarms"),
    [
        ("repeater-failure", "FOR32", {}, "for32"),
        ("equipment-failure", "BTS03", {"unit": "master-unit"}, "master-unit for31 for32 for33"),
        ("equipment-failure", "BTS03", {"unit": "inverter"}, "inverter for31 for32 for33"),
    ],
)
def test_each_repeater_has_an_alarm_at_the_centre(fault, target, keys, alarms):
    rig = site("BTS03")
    rig.inject(fault, target, until_s=10, **keys)
    rig.run(5)
    assert (rig.value("centre.BTS03"), rig.value("BTS03.alarm")) == (alarms, True)
    rig.run(15)
    assert (rig.value("centre.BTS03"), rig.value("BTS03.alarm")) == ("none", False)


@pytest.mark.proves("GR-5")
def test_an_alarm_that_comes_and_goes_while_the_centre_is_away_still_reaches_it():
    rig = site("BTS02")
    rig.inject("centre-unreachable", "BTS02", until_s=40)
    rig.inject("fibre-cut", "BTS02", side="reverse", at_s=5, until_s=6)
    rig.run(39)
    assert (rig.value("BTS02.alarm"), texts(rig, "site-alarm")[-1][:7]) == (True, "centre:")
    rig.run(80)
    reports = [json.loads(bytes.fromhex(text)) for at_s, text in rig.history("BTS02.centre") if at_s >= 40]
    assert [(each["alarms"], each["passed"]) for each in reports] == [([], ["reverse-e1"]), ([], [])]
    assert reports[0] | {"number": 0, "autonomy_min": 0} == {
        **{"format": 1, "site": "BTS02", "number": 0, "supply": "feeder", "autonomy_min": 0},
        **{"alarms": [], "passed": ["reverse-e1"]},
    }


FAULTS = [
    *(
        ("supply-failure", "BTS01", {"supply": s, "volts": v})
        for s in ("feeder", "catenary")
        for v in (0, 270)
    ),
    *(
        ("stuck-contactor", "BTS01", {"supply": s, "stuck": k})
        for s in ("feeder", "catenary")
        for k in ("welded", "open")
    ),
    *(("equipment-failure", "BTS01", {"unit": unit}) for unit in ("trx1", "trx2", "spare")),
    *(("invalid", f"BTS01.{port}", {}) for port in ("feeder_open", "catenary_open", "catenary_v", "trx1_ok")),
    *((kind, "BTS01", {}) for kind in ("power-off", "freeze", "fibre-cut")),
]
TIMES = st.sampled_from([0.01, 0.1, 0.25, 0.6, 1.1, 2.5, 12, 65])


@pytest.mark.proves("GR-1", "GR-3")
@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from(FAULTS), TIMES, TIMES), max_size=10))
def test_no_run_of_faults_joins_the_supplies_or_doubles_a_frequency(faults):
    rig = site()
    for (kind, target, keys), lasts_s, pause_s in faults:
        rig.inject(kind, target, until_s=rig.now_s + lasts_s, **keys)
        wait(rig, pause_s)
    wait(rig, 90)
    assert hazards(rig) == []
    assert sorted(rig._plant.equipped[0].transceivers.on_air) == [956, 960]
    assert rig.value("BTS01.loads_on") != "none"
