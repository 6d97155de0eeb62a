"""A new system brings its commands, plan topics, signals and kinds of file, and no other file is edited."""

import json
import re
import typing
from pathlib import Path

import grimp
import pytest

from lineside_hil.systems.autopilot.planning.line import shipped_lines
from lineside_tools import extension, plugins
from testkit.tool_plugins import add_siding  # noqa: F401

# ruff: noqa: F811

SHIPPED_OR_NOT = pytest.mark.parametrize("shipped", [True, False], ids=["folder", "entry point"])


@SHIPPED_OR_NOT
def test_its_command_and_its_topic_are_listed_and_run(cli, refuses, add_siding, shipped):
    refuses(["shunt", 3], "No such command")
    add_siding(shipped=shipped)
    assert re.search(r"\n  sim .*\n  shunt +Shunt some wagons", cli("--help").out, re.DOTALL)
    assert cli("shunt", 3) == (0, "shunted 3\n", "")
    refuses(["shunts"], "Did you mean 'shunt'")
    assert "siding-length  Work out the length" in cli("plan", "--help").out
    assert cli("plan", "siding-length", 2) == (0, "30 m\n", "")


@SHIPPED_OR_NOT
def test_its_signal_is_listed_and_decoded(cli, refuses, add_siding, shipped):
    add_siding(shipped=shipped)
    cli("encode", "--train", "123456", "--code", "08", "-o", "a.wav")
    assert "whistle for a shunter" in " ".join(cli("decode", "--help").out.split())
    found = json.loads(cli("decode", "a.wav", "--signal", "whistle", "--json").out)
    assert found == {"t": pytest.approx(0.1, abs=0.005), "type": "whistle", "blast": "long"}
    assert cli("decode", "a.wav", "--signal", "whistle").out.endswith(" s  a long blast\n")
    refuses(["decode", "a.wav", "--signal", "wistle"], "did you mean 'whistle'")


@SHIPPED_OR_NOT
def test_its_files_are_checked_though_they_share_a_key_with_another_systems(
    cli, refuses, add_siding, shipped
):
    add_siding(shipped=shipped)
    Path("yard.toml").write_text("format = 1\nroads = 4\nlength_m = 300\n")
    assert cli("check", "yard.toml") == (0, "yard.toml: a valid yard\n", "")
    assert json.loads(cli("check", "yard.toml", "--json").out) == {"roads": 4}
    Path("yard.toml").write_text("format = 1\nroads = 0\n")
    refuses(["check", "yard.toml"], "a yard needs a road")
    assert "a carpet can be laid" in cli("check", shipped_lines()["test-track"]).out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("import nonesuch", "ModuleNotFoundError: No module named 'nonesuch'"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("", "it does not define COMMANDS"),
        ("COMMANDS = 'shunt'", "it must give a list of functions"),
        ("def shunt(wagons: int | str): ...\nCOMMANDS = [shunt]", "Union"),
    ],
)
def test_a_broken_file_is_named_and_costs_nothing_else(cli, refuses, add_siding, text, cause):
    add_siding({"commands.py": text})
    warning = "warning: the plugin siding (siding): its commands.py is left out: "
    listed = cli("--help")
    assert (listed.status, listed.err.count(warning), cause in listed.err) == (0, 1, True)
    assert "\n  encode " in listed.out
    refuses(["shunt", 3], warning, cause)
    assert cli("plan", "siding-length", 1) == (0, "15 m\n", "")
    assert cli("dbc").err == ""


@pytest.mark.parametrize(
    ("file", "text", "command", "cause"),
    [
        ("planner.py", "TOPICS = [1]", "plan --help", "a list of functions"),
        ("decoder.py", "SIGNALS = [print]", "decode --help", "a list of SignalKind"),
        ("checker.py", "FILE_KINDS = None", "check ald", "a list of FileKind"),
        (
            "checker.py",
            "from lineside_tools.extension import FileKind\n"
            "FILE_KINDS = [FileKind(name='y', check=id, marks='ab')]",
            "check ald",
            "the marks of y must be a collection of strings",
        ),
    ],
)
def test_each_file_is_checked_when_it_is_needed(cli, add_siding, file, text, command, cause):
    add_siding({file: text})
    ran = cli(*command.split())
    assert (ran.status, f"(siding): its {file} is left out" in ran.err, cause in ran.err) == (0, True, True)


@pytest.mark.parametrize(
    ("entry_point", "cause"),
    [
        ("siding = sidings", "No module named 'sidings'"),
        ("siding = siding.view", "must name a package"),
        ("siding = siding.view:VIEW", "must name a package"),
        ("cbtc = siding", "the plugin cbtc (lineside_tools.systems.cbtc) has that name"),
    ],
)
def test_a_wrong_entry_point_is_named(cli, add_siding, entry_point, cause):
    add_siding(entry_point=entry_point)
    ran = cli("--help")
    assert (ran.status, "shunt" in ran.out, "\n  modem " in ran.out) == (0, False, True)
    assert "the plugin {} ({}): ".format(*entry_point.split(" = ")) in ran.err
    assert cause in ran.err


def test_a_name_that_is_taken_stays_with_its_owner(cli, add_siding):
    add_siding()
    functions = "".join(f"def {name}(): print('mine')\n" for name in ("boards", "dbc", "shunt", "couple"))
    add_siding({"commands.py": f"{functions}COMMANDS = [boards, dbc, shunt, couple]"}, package="siding2")
    warnings = cli("--help").err
    for name, owner in (
        ("boards", "Lineside"),
        ("dbc", "the plugin autopilot"),
        ("shunt", "the plugin siding ("),
    ):
        assert f"(siding2): {name} in its commands.py is left out, since {owner}" in warnings
    assert "fixed-post" in cli("boards").out
    assert cli("dbc").out.startswith("VERSION")
    assert (cli("shunt", 1).out, cli("couple").out) == ("shunted 1\n", "mine\n")


def test_no_shipped_system_has_a_file_left_out(cli):
    for command in ("--help", "plan --help", "decode --help", "check ald"):
        assert cli(*command.split())[::2] == (0, "")


def test_the_types_in_a_views_signatures_are_public():
    def classes_in(hint):
        return {hint} if isinstance(hint, type) else set().union(*map(classes_in, typing.get_args(hint)))

    methods = [each for name, each in vars(extension.View).items() if callable(each) and name[0] != "_"]
    hints = [hint for each in methods for hint in typing.get_type_hints(each, None, vars(extension)).values()]
    ours = {each for each in set().union(*map(classes_in, hints)) if each.__module__.startswith("lineside")}
    assert extension.Picture in ours
    assert {each.__name__ for each in ours} <= set(extension.__all__)


def test_tools_import_from_firmware_and_rig_no_system_but_their_own():
    """import-linter has no way to say "the system of the same name"."""
    names = "|".join(each.package.rpartition(".")[2] for each in plugins.all_plugins() if each.is_shipped)
    in_a_system = re.compile(rf"lineside_\w+(?:\.systems)?\.({names})\b")

    def system_of(module):
        return found[1] if (found := in_a_system.match(module)) else None

    graph = grimp.build_graph("lineside_tools", "lineside_hil", "lineside_firmware", cache_dir=None)
    imports = [
        (module, imported)
        for module in graph.find_descendants("lineside_tools")
        for imported in graph.find_modules_directly_imported_by(module)
        if system_of(imported)
    ]
    assert any(imported.startswith("lineside_firmware.cbtc") for _, imported in imports)
    assert [
        (module, imported) for module, imported in imports if system_of(module) != system_of(imported)
    ] == []
