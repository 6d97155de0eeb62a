from pathlib import Path

import pytest

from lineside_boards.catalogue import controllers
from testkit.controller_bench import HEADER


@pytest.mark.proves("TT-10", "TT-11")
def test_outputs_are_printed_at_time_0_and_at_each_change(drive):
    rows = "0,line_present,1\n100,radio_pilot,1\n1000.5,line_pilot,1\n2000,radio_alarm,TRUE\n"
    assert drive("path-selector", rows) == [
        "0,path,line",
        "100,path,radio",
        "1003.5,path,line",
        "2000,path,radio",
    ]
    assert drive("path-selector", rows, "--until", "100") == ["0,path,line", "100,path,radio"]


def test_rows_at_time_0_are_seen_by_the_first_cycle(drive):
    assert drive("path-selector", "0,radio_pilot,1\n", "--until", "0") == ["0,path,radio"]


def test_rows_at_one_time_are_seen_together_and_may_be_grouped_by_signal(drive):
    rows = "10,radio_pilot,1\n50,radio_pilot,0\n10,line_alarm,1\n50,line_alarm,0\n"
    assert drive("path-selector", rows) == ["0,path,line"]


def test_a_setting_changes_the_controller(drive):
    rows = "0,radio_present,1\n0,line_present,1\n0,radio_pilot,1\n10,line_pilot,1\n5000,radio_present,0\n"
    assert drive("path-selector", rows)[-1] == "5110,path,line"
    assert drive("path-selector", rows, "--set", "hysteresis=0.5")[-1] == "5700,path,line"


def test_an_invalid_input_gives_the_safe_value(drive):
    assert drive("path-selector", "0,radio_pilot,1\n70,line_alarm,invalid\n") == [
        "0,path,radio",
        "70,path,line",
    ]


def test_states_pulses_frames_and_serial_lines(drive):
    assert "5,radio_lamp,1" in drive("path-gates", "5,path,radio\n")
    rows = "0,fct,1\n2000,test_button,1\n3000,modem_in,FF F2 30 00 00 00 3E\n4000,terminal,status\n"
    printed = drive("supervision-unit", rows, "--set", "post=4", "--set", "total=9")
    assert {"2000,seize,1", "3000,rf_loop,1", "4000,terminal,post 4 of 9"} <= set(printed)
    assert "0,east_fct,1" in drive("central-post", "", "--set", "bands.east.total=3")


@pytest.mark.parametrize("controller", controllers())
def test_every_controller_runs_with_all_inputs_at_0(drive, controller):
    assert drive(controller, "", "--until", "20000")[0].startswith("0,")


def test_a_stimulus_from_spanish_excel(cli):
    text = "Ensayo de conmutación;;\r\n;;\r\nT_MS;Signal;VALUE\r\n 10,5 ; Radio_Pilot ;VERDADERO\r\n;;\r\n"
    Path("s.csv").write_bytes(text.encode("cp1252"))
    assert cli("drive", "path-selector", "s.csv") == (0, HEADER + "0,path,line\n10.5,path,radio\n", "")


@pytest.mark.parametrize(
    ("rows", "args", "cause"),
    [
        ("5,radio_pilto,1", "", "s.csv: line 2: unknown input 'radio_pilto'; did you mean 'radio_pilot'?"),
        ("5,path,1", "", "line 2: path is a state out"),
        ("5,radio_pilot,2", "", "radio_pilot is given 2; allowed: 0 or 1"),
        ("5,radio_pilot,", "", "given no value"),
        ("5,radio_pilot,NaN", "", "a finite number"),
        ("-5,radio_pilot,1", "", "t_ms is -5; allowed: from 0"),
        ("1e99,radio_pilot,1", "", "allowed: from 0 up to 86400000"),
        (
            "9,radio_pilot,1\n5,radio_pilot,0",
            "",
            "line 3: t_ms is 5, but an earlier row sets radio_pilot at 9",
        ),
        ("", "--until nan", "--until is nan"),
        ("", "--set hysteresis", "allowed: NAME=VALUE"),
        ("", "--set histeresis=0.2", "--set: unknown key 'histeresis'; did you mean 'hysteresis'?"),
        ("", "--set hysteresis=9", "found 9; allowed: a number from 0.01 up to 0.5"),
    ],
)
def test_bad_input_is_refused_before_anything_is_printed(refuses, rows, args, cause):
    Path("s.csv").write_text(HEADER + rows)
    assert refuses(["drive", "path-selector", "s.csv", *args.split()], cause).out == ""


def test_an_unknown_controller_is_refused(refuses):
    refuses(["drive", "selector", "s.csv"], "did you mean 'path-selector'?")
