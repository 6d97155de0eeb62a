import pytest

from lineside_hil.plants.battery import Battery
from lineside_hil.systems.tren_tierra.layout import PowerLayout
from lineside_hil.systems.tren_tierra.supply import FAST_V, FLOAT_V, LOAD_A


def hours_until(battery, charger_v, is_done):
    for minute in range(48 * 60):
        battery.connect(charger_v, LOAD_A)
        if is_done():
            return minute / 60
        battery.run(60)
    return None


@pytest.mark.proves("TT-50")
def test_the_battery_lasts_6_hours_and_has_70_percent_after_7():
    battery = Battery(PowerLayout().battery_ah, 1)
    assert hours_until(battery, 0, lambda: battery.volts < 10.5) == pytest.approx(6, abs=0.1)
    assert hours_until(battery, FAST_V, lambda: battery.charge >= 0.7) == pytest.approx(7, abs=0.1)
    assert hours_until(battery, FLOAT_V, lambda: battery.charge >= 0.9) is None
    assert battery.volts == 14.1


def test_the_button_charges_and_a_power_unit_that_restarts_leaves_a_cut_load_cut(lineside):
    rig = lineside.rig(
        "tren-tierra", band=[{"posts": 1, "post": [{"number": 1, "power": {"battery_ah": 0.2}}]}]
    )
    rig.act("press", "post1.power.charge_button", at_s=20)
    rig.inject("mains-failure", "post1", at_s=40)
    rig.inject("power-off", "post1.power", at_s=240, until_s=241)
    rig.run(270)
    assert [volts for at, volts in rig.history("post1.power.converter_v") if at < 40] == [
        14.1,
        16,
        14.1,
        16,
        14.1,
    ]
    assert [on for _, on in rig.history("post1.load_on")] == [True, False]
