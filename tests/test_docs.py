"""The manual is run as it is printed, and must cover what the code offers."""

import ast
import importlib
import os
import re
import shlex
import subprocess

import pytest
from typer.main import get_command

import matrix
from lineside_boards.board_file import load_board
from lineside_boards.catalogue import controllers, shipped_boards, troubles
from lineside_boards.devices import DEVICES, HEADER_POSITIONS, LinuxOptions
from lineside_boards.maintenance.options import MaintenanceOptions
from lineside_boards.reading import InputError
from lineside_boards.telemetry.options import TelemetryOptions
from lineside_boards.wiring import Wire
from lineside_firmware.cbtc.line import parts
from lineside_firmware.cbtc.supervision import timetable
from lineside_firmware.runtime import Params
from lineside_firmware.train_detection.unit import settings as unit
from lineside_hil import checks, faults, stimuli
from lineside_hil.bench import wiring_file
from lineside_hil.campaign.scope import Condition, Scope, read_conditions
from lineside_hil.rig import Options, Rig
from lineside_hil.scenario import load_scenario
from lineside_hil.system import find_system, shipped_systems
from lineside_hil.systems.autopilot.planning import line
from lineside_hil.systems.cbtc import layout as cbtc
from lineside_hil.systems.cbtc.radio_plan import Budget
from lineside_hil.systems.gsmr import layout as gsmr
from lineside_hil.systems.gsmr.planning import budget as gsmr_budget
from lineside_hil.systems.gsmr.planning import line as gsmr_line
from lineside_hil.systems.train_detection import layout as track
from lineside_hil.systems.tren_tierra import layout
from lineside_tools.band_plan import survey
from lineside_tools.cli import app
from manual import BLOCK, ENVIRONMENT, require_shown, steps
from support import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
SYSTEMS = list(map(find_system, shipped_systems()))
EVENTS = {*checks.BOARD_EVENTS, *(name for system in SYSTEMS for name in system.build.EVENTS)}


def calls(folders, method):
    """The arguments of each call to a method of that name."""
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "").lstrip("_") == method:
                yield [arg.value for arg in node.args if isinstance(arg, ast.Constant)]


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```console" in text])
def test_the_commands_print_what_the_page_shows(page, tmp_path):
    for language, name, body in BLOCK.findall(PAGES[page]):
        if name:
            (tmp_path / name).write_text(body)
        for command, shown in steps(body) if language == "console" else ():
            ran = subprocess.run(
                command,
                shell=True,
                cwd=tmp_path,
                env=os.environ | ENVIRONMENT,
                capture_output=True,
                text=True,
            )
            assert ran.returncode == 0, ran.stdout + ran.stderr
            require_shown(command, shown, ran.stdout)


def test_the_example_controller_works(cli, tmp_path, monkeypatch):
    ((_, name, body),) = BLOCK.findall(PAGES["docs/architecture.md"])
    (tmp_path / name).write_text(body)
    (tmp_path / "s.csv").write_text(
        "t_ms,signal,value\n5,temperature_c,41\n6,temperature_c,38\n7,temperature_c,36\n9,temperature_c,invalid"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(controllers(), "fan", "fan:Fan")
    assert cli("drive", "fan", "s.csv").out.split()[1:] == ["0,fan,0", "5,fan,1", "7,fan,0", "9,fan,1"]


def test_the_example_wiring_fits_its_scenario(tmp_path):
    (body,) = [body for _, name, body in BLOCK.findall(PAGES["docs/rigs.md"]) if name]
    (tmp_path / "bench.toml").write_text(body)
    with load_scenario("one-post", rig="bench", wiring=tmp_path / "bench.toml") as rig:
        rig.inject("power-off", "post1.control")
        with pytest.raises(InputError, match="comes from sound"):
            rig.inject("stuck", "post1.control.radio_pilot", value=1)


def test_the_pin_table_is_that_of_the_shipped_boards():
    shown = {}
    for table in re.findall(r"^\| Line \| Pin \|(?:.+\n)+", PAGES["docs/hardware.md"], re.MULTILINE):
        head, _, *rows = ([cell.strip(" `") for cell in row.split("|")[1:-1]] for row in table.splitlines())
        assert all(HEADER_POSITIONS[gpio] == int(pin) for gpio, pin, *_ in rows)
        shown |= {name: {row[0]: row[n] for row in rows if row[n]} for n, name in enumerate(head) if n > 1}
    shown["control-unit"] = {k: v for k, v in shown["control-unit-branch"].items() if v != "branch_cut"}
    assert shown == {
        name: {
            pin: port
            for port, wire in load_board(name).wires.items()
            for pin in wire.all_pins
            if pin in HEADER_POSITIONS
        }
        for name in shipped_boards()
    }


def test_every_documented_requirement_is_named_by_a_test_and_no_other(capsys):
    assert matrix.main() == 0
    printed = capsys.readouterr().out
    assert "NO TEST" not in printed
    systems = "".join(text for page, text in PAGES.items() if page.startswith("docs/systems"))
    documented = re.findall(r"^\| ([A-Z]+-\d+) \|", systems, re.MULTILINE)
    assert sorted(re.findall("^## (.*)", printed, re.MULTILINE)) == sorted(documented) != []


def test_the_public_names_are_those_that_the_manual_lists():
    listed, module = {}, None
    for name, text in re.findall(
        r"^\|(?: `(lineside_.*?)`)? \| (.*) \|$", PAGES["docs/api.md"], re.MULTILINE
    ):
        module = name or module
        listed.setdefault(module, []).extend(re.findall(r"`(\w+)`", text))
    assert len(listed) == 6
    for name, names in listed.items():
        module = importlib.import_module(name)
        assert sorted(names) == sorted(module.__all__)
        assert all(hasattr(module, each) for each in names)
        assert not hasattr(module, "Nothing")


def test_the_commands_that_need_hardware_or_never_end_at_least_have_real_options():
    blocks = (body for text in PAGES.values() for kind, _, body in BLOCK.findall(text) if kind == "sh")
    lines = re.findall(r"^lineside (.*)", "".join(blocks).replace("\\\n", ""), re.MULTILINE)
    assert len(lines) > 10
    for name, *words in (shlex.split(each, comments=True) for each in lines):
        get_command(app).commands[name].make_context(name, words)


def test_the_conditions_of_use_are_those_of_the_safety_page():
    stated = dict(re.findall(r"^\| (\w+-C\d+) \| (.*?) \|", PAGES["docs/safety.md"], re.MULTILINE))
    assert stated == {
        each.name: each.text for system in SYSTEMS for each in read_conditions(system.conditions)
    }


def test_the_safety_page_gives_every_boards_safe_state():
    table = PAGES["docs/safety.md"].split("## Safe states")[1].split("\n## ")[0]
    assert [name for name in shipped_boards() if f"`{name}`" not in table] == []


def test_checks_know_every_event_that_firmware_logs():
    logged = {
        args[0]
        for method in ("log", "trip", "tell", "finish")
        for args in calls(["firmware"], method)
        if args
    }
    assert "no-reply" in logged
    assert logged <= EVENTS


def test_every_word_that_a_file_may_use_is_in_the_manual():
    kinds = faults.FAULTS | stimuli.ACTIONS | checks.CHECKS | DEVICES
    for system in SYSTEMS:
        kinds |= system.faults | system.actions | system.checks
    models = [*kinds.values(), *(system.layout for system in SYSTEMS), Options, Scope, Condition]
    models += [layout.BandLayout, layout.PostLayout, layout.TrainLayout, layout.PowerLayout]
    models += [survey.Survey, survey.PostEntry, survey.Overreach]
    models += [line.Line, line.Station, line.Signal, line.Limit, line.Gradient]
    models += [track.SectionLayout, track.TrainLayout, unit.UnitParams, unit.HeadEntry, unit.SectionEntry]
    models += [cbtc.TrainLayout, timetable.Timetable, timetable.Period, Budget]
    for module in (parts, gsmr, gsmr_line, gsmr_budget):
        models += [
            each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Params)
        ]
    models += [
        Wire,
        LinuxOptions,
        MaintenanceOptions,
        TelemetryOptions,
        wiring_file._WiringFile,
        wiring_file._Board,
    ]
    rigs = (
        Rig("tren-tierra", band=[{"posts": 1}]),
        Rig("autopilot"),
        Rig("regulation"),
        Rig("train-detection"),
        Rig("cbtc"),
        Rig("gsmr"),
    )
    words = {
        *kinds,
        *controllers(),
        *(metric for rig in rigs for metric in rig.result().metrics),
        *EVENTS,
        *(key for m in models for key in m.model_fields),
    }
    manual = "".join(PAGES.values())
    assert [word for word in sorted(words) if f"`{word}`" not in manual] == []


def test_the_trouble_codes_are_those_of_the_manual():
    listed = re.findall(r"([0-9A-F]{6}) \| `([\w-]+)`", PAGES["docs/recorder.md"])
    assert sorted(listed) == sorted((f"{each.code:06X}", name) for name, each in troubles().known.items())
    assert len(dict(listed)) == len(listed)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        text = ((ROOT / page).parent / target).read_text(errors="replace") if target else PAGES[page]
        titles = re.findall("^#+ (.*)", text, re.MULTILINE)
        headings = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
        assert anchor in ["", *headings]
