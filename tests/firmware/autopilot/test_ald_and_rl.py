import pytest
from hypothesis import given
from hypothesis import strategies as st

from testkit.controller_bench import Bench

LINE = {"line_present": 1, "line_khz": 23, "line_vpp": 25}
CLEAR = {"mode": "pa", "line_present": 1, "doors_closed": 1}


def ald(**levels):
    """With an amplifier that obeys, until `stuck` is set."""
    bench = Bench("ald", period_ms=20, **LINE | levels)
    bench.stuck = False
    bench.board.watch("valve", lambda on: bench.stuck or bench.set(valve_sense=int(on)))
    return bench.at(1000)


@pytest.mark.proves("PA-44")
@pytest.mark.parametrize(("port", "low", "high"), [("line_khz", 21, 25), ("line_vpp", 20, 30)])
def test_the_valve_needs_the_line_within_its_windows(port, low, high):
    values = [low - 0.01, low, high, high + 0.01, None]
    assert [ald(**{port: value})["valve"] for value in values] == [False, True, True, False, False]


@pytest.mark.proves("PA-44")
def test_the_shortest_break_lasts_long_enough_to_brake():
    bench = ald().at(1000, line_present=0).at(1000.1, line_present=1).at(2000)
    assert bench.history("valve")[2:] == [(1000, False), (1400.1, True)]


@pytest.mark.proves("PA-44")
@pytest.mark.parametrize("failure", [{"valve_sense": 0}, {"line_present": 0}], ids=["off", "on"])
@pytest.mark.parametrize("other", [0, 1, None])
def test_a_stuck_amplifier_isolates_itself_unless_another_may_have(failure, other):
    bench = ald(other_isolated=other)
    bench.stuck = True
    bench.at(1000, **failure).at(2000)
    assert (bench["valve"], bench["isolated"], bench["outputs_enable"]) == (False, other == 0, other == 0)


@pytest.mark.proves("PA-44")
def test_a_sound_amplifier_has_its_supply_only_while_it_releases_the_brake():
    bench = ald()
    assert bench.history("outputs_enable") == [(0, False), (400, True)]
    assert not bench.at(1000, line_present=0).at(2000)["outputs_enable"]
    assert (bench.history("isolated"), bench.logged("ald-fault")) == ([(0, False)], [])


@pytest.mark.proves("PA-44")
@pytest.mark.parametrize(("failure", "stays"), [({"valve_sense": 0}, "off"), ({"line_present": 0}, "on")])
def test_an_amplifier_is_isolated_after_100_ms_of_disobedience_and_until_another_is(failure, stays):
    bench = ald()
    bench.stuck = True
    bench.at(1000, **failure).at(1500, other_isolated=1).at(1600, other_isolated=0).at(2000)
    assert bench.history("isolated") == [(0, False), (1100, True), (1500, False)]
    assert bench.logged("ald-fault") == [
        f"the amplifier stays {stays}, so it is isolated",
        "another ALD is isolated, so this car's brake stays on",
    ]


@pytest.mark.proves("PA-4", "PA-40", "PA-45")
@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({}, 5),
        ({"ald_isolated": 1}, 5),
        ({"mode": "cmc", "rear_approach": 1}, 1),
        ({"mode": "clt2", "line_present": 0}, 2),
        ({"mode": "off"}, 0),
        ({"line_present": 0}, 0),
        ({"brake_applied": 1}, 0),
        ({"brake_applied": None}, 0),
        ({"doors_closed": 0}, 0),
        ({"left_enabled": 1}, 0),
        ({"left_enabled": None}, 0),
        ({"right_enabled": 1}, 0),
        ({"right_enabled": None}, 0),
        ({"ald_isolated": None}, 5),
        ({"rear_approach": None}, 1),
        ({"mode": None}, 0),
        ({"mode": "cml", "rear_approach": 1, "right_enabled": 1}, 5),
        ({"mode": "cmr", "line_present": 0}, 0),
        ({"mode": "clt2", "brake_applied": 1}, 0),
        ({"mode": "cml", "standstill": 1, "ask_left": 1}, 0),
        ({"mode": "cml", "standstill": 1, "ask_right": 1}, 0),
    ],
)
def test_traction_authority_and_its_limit(change, limit):
    bench = Bench("relay-block", **CLEAR | change).at(1)
    assert (bench["rat"], bench["traction_limit"]) == (limit > 0, limit)
    assert bench["vai"] == ("ald_isolated" in change)


@pytest.mark.proves("PA-34", "PA-45")
@given(
    st.sampled_from(["off", "pa", "cmc", "cml", "cmr", "clt2"]),
    st.fixed_dictionaries(
        dict.fromkeys(
            ("standstill", "ask_left", "ask_right", "left_enabled", "right_enabled"),
            st.sampled_from([1, 0, None]),
        )
    ),
)
def test_doors_open_when_asked_at_a_standstill_on_an_enabled_side_and_never_with_traction(mode, levels):
    bench = Bench("relay-block", **CLEAR | levels | {"mode": mode}).at(200)
    for side in ("left", "right"):
        allowed = levels[f"{side}_enabled"] if mode in ("pa", "cmc") else mode != "off"
        assert bench[f"open_{side}"] == bool(allowed and levels["standstill"] and levels[f"ask_{side}"])
        assert not (bench[f"open_{side}"] and bench["rat"])


@pytest.mark.proves("PA-45")
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_door_opens_after_200_ms_with_no_traction_and_loses_its_command_at_once(side):
    bench = Bench("relay-block", **CLEAR | {"mode": "cml", "standstill": 1})
    bench.at(1000, **{f"ask_{side}": 1}).at(1199, standstill=0).at(1300, standstill=1).at(1900, standstill=0)
    assert bench.history(f"open_{side}") == [(0, False), (1500, True), (1900, False)]
    assert bench.history("rat")[-4:] == [(1000, False), (1199, True), (1300, False), (1900, True)]


@pytest.mark.proves("PA-45")
@pytest.mark.parametrize(("mode", "is_fed"), [("pa", True), ("clt2", True), ("off", False), (None, False)])
def test_a_cabs_relays_have_their_supply_only_while_it_has_a_mode(mode, is_fed):
    assert Bench("relay-block", mode=mode).at(1)["relays_enable"] == is_fed
