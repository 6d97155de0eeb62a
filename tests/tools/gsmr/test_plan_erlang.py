import json
from decimal import ROUND_HALF_UP, Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_hil.systems.gsmr.planning import erlang

# Rows of the table that the design works from, which Dan Dexter generated: the most traffic at each blocking.
PER_CENT = (0.01, 0.05, 0.1, 0.5, 1, 2, 5, 10, 15, 20, 30, 40)
TABLE = {
    1: ".0001 .0005 .0010 .0050 .0101 .0204 .0526 .1111 .1765 .2500 .4286 .6667",
    2: ".0142 .0321 .0458 .1054 .1526 .2235 .3813 .5954 .7962 1.000 1.449 2.000",
    5: ".4520 .6486 .7621 1.132 1.361 1.657 2.219 2.881 3.454 4.010 5.189 6.596",
    7: "1.054 1.392 1.579 2.158 2.501 2.935 3.738 4.666 5.461 6.230 7.856 9.800",
    14: "4.239 5.032 5.446 6.663 7.352 8.200 9.730 11.47 12.97 14.41 17.50 21.24",
    30: "14.25 15.86 16.68 19.03 20.34 21.93 24.80 28.11 31.00 33.84 40.05 47.74",
    60: "36.62 39.40 40.80 44.76 46.95 49.64 54.57 60.40 65.63 70.90 82.70 97.63",
    100: "69.27 73.25 75.24 80.91 84.06 87.97 95.24 104.1 112.3 120.6 139.7 164.3",
}


@pytest.fixture
def plan(cli):
    def run(topic, *args):
        ran = cli("plan", topic, *args, "--json")
        assert ran.status == 0, ran.err
        return json.loads(ran.out)

    return run


@pytest.mark.proves("GR-24")
@pytest.mark.parametrize(
    ("traffic", "blocking", "channels", "transceivers"),
    [("1.22", "0.01", 5, 1), ("2,53", "1 %", 8, 2), ("16.04", "0.001", 30, 5)],
)
def test_the_worked_channels(plan, traffic, blocking, channels, transceivers):
    found = plan("erlang", "--traffic", traffic, "--blocking", blocking)
    assert (found["channels"], found["transceivers"], found["spares"]) == (channels, transceivers, 1)
    assert plan("erlang", "--traffic", traffic, "--channels", channels) == found


@pytest.mark.proves("GR-24")
def test_the_worked_traffic(plan):
    found = [plan("erlang", "--channels", count, "--blocking", 0.01)["traffic_e"] for count in (7, 14, 21)]
    assert [round(each, 2) for each in found] == [2.50, 7.35, 12.84]


@pytest.mark.parametrize("channels", TABLE)
def test_the_table_to_its_printed_precision(channels):
    for per_cent, printed in zip(PER_CENT, TABLE[channels].split(), strict=True):
        # The table was rounded twice, first to one more digit. So it prints 2.21847 as 2.219.
        found = f"{erlang.traffic_for(channels, per_cent / 100):.{len(printed.partition('.')[2]) + 1}f}"
        assert Decimal(found).quantize(Decimal(printed), ROUND_HALF_UP) == Decimal(printed)


@pytest.mark.parametrize("traffic", ["9000", "9970", "10000", "12000"])
def test_ten_thousand_channels_agree_with_the_formula_itself_worked_to_50_digits(traffic):
    with localcontext(prec=50):
        term = total = Decimal(1)
        for count in range(1, 10_001):
            term = term * Decimal(traffic) / count
            total += term
    lost = float(term / total)
    assert erlang.blocking(float(traffic), 10_000) == pytest.approx(lost, rel=1e-12, abs=0)
    assert erlang.traffic_for(10_000, lost) == pytest.approx(float(traffic), rel=1e-10)


@given(st.floats(0.001, 2000), st.floats(1e-9, 0.9))
def test_the_channels_given_are_the_fewest_that_will_do(traffic_e, blocking):
    channels = erlang.channels_for(traffic_e, blocking)
    assert erlang.blocking(traffic_e, channels) <= blocking < erlang.blocking(traffic_e, channels - 1)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--traffic", 1], "give two of"),
        (["--traffic", 1, "--blocking", 0.1, "--channels", 3], "give two of"),
        (["--traffic", 1, "--blocking", 1], "One per cent is 0.01, or 1%"),
        (["--traffic", 1, "--blocking", 0], "--blocking is 0; allowed"),
        (["--traffic", "nan", "--channels", 3], "a finite number"),
        (["--traffic", "1,220", "--channels", 3], "is ambiguous"),
        (["--traffic", -1, "--channels", 3], "allowed: above 0"),
    ],
)
def test_wrong_figures_are_refused(refuses, args, cause):
    refuses(["plan", "erlang", *args], cause)


@pytest.mark.proves("GR-22", "GR-23")
def test_the_worked_link_budget(plan):
    found = plan("link-budget", "--set", "speed_kmh=300")
    assert found | {"settings": None} == {
        **{"settings": None, "fade_margin_db": 9.4, "eirp_dbm": 53.3, "downlink_loss_db": 129.9},
        **{"cab_eirp_dbm": 43, "uplink_level_dbm": -91, "uplink_loss_db": 132.1, "limited_by": "downlink"},
        **{"range_km": 8.01, "is_extrapolated": False, "overlap_m": 500, "site_spacing_km": 15.51},
        **{"first_repeater_m": 1325, "next_repeater_m": 1928},
    }


@pytest.mark.proves("GR-22")
def test_okumura_hata_in_a_town_and_an_uplink_that_limits(plan, cli, refuses):
    # By hand, at 923 MHz and 30 m: 126.69 dB at 1 km, and 35.22 dB a decade.
    found = plan("link-budget", "--set", "terrain=urban", "--set", "power_dbm=55")
    assert (found["limited_by"], found["range_km"]) == ("uplink", round(10 ** ((132.1 - 126.69) / 35.22), 2))
    assert "warn  Okumura-Hata was fitted" in cli("plan", "link-budget", "--set", "height_m=15").out
    refuses(["plan", "link-budget", "--set", "powr_dbm=40"], "did you mean 'power_dbm'")
