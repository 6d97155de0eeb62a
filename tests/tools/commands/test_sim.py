import json
import math
import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from vcd.reader import TokenKind, tokenize

from lineside_hil.systems.tren_tierra.plant import Network
from testkit.processes import LINESIDE

HOSTILE = "<script>alert(1)</script> [bold]&amp; \x1b[2J"
SCENARIO = f"""
format = 1
system = "tren-tierra"
description = {json.dumps(HOSTILE)}
duration_s = 52
band = [{{ posts = 2 }}]
fault = [{{ type = "door-open", target = "post1", at_s = 3 }}]
action = [{{ type = "command", target = "centre.console", text = "alarms <b>", at_s = 4 }}]
check = [
  {{ type = "alarm-table", expect = [{{ post = 1, alarm = "door" }}] }},
  {{ type = "signal", signal = "centre.console", contains = "<i>", name = {json.dumps(HOSTILE)} }},
]
"""


@pytest.fixture
def scenario(cli):
    Path("mine.toml").write_text(SCENARIO)
    return "mine.toml"


def test_the_terminal_shows_the_timeline_and_the_alarm_table(cli):
    ran = cli("sim", "--fidelity", "event")
    assert (ran.status, ran.err) == (0, "")
    assert re.search(r"5\.00 s +fault +post1: door-open", ran.out)
    table = ran.out.split("Alarm table\n")[1].split("\n\n")[0]
    assert [line.split()[1:3] for line in table.splitlines()[1:]] == [
        ["1", "door"],
        ["4", "no-answer"],
        ["5", "configuration"],
        ["6", "antenna"],
    ]


def test_a_failed_check_exits_1_and_json_is_all_that_is_printed(cli, scenario):
    ran = cli("sim", scenario, "--json", "--seed", "7", "--report", "r.html")
    result = json.loads(ran.out)
    assert (ran.status, result["passed"], result["simulated_s"], result["seed"]) == (1, False, 52, 7)
    assert [check["passed"] for check in result["checks"]] == [True, False, True, True]
    assert result["checks"][0].keys() == {"name", "passed", "detail"}
    assert (result["metrics"]["alarms"], len(result["trace_sha256"])) == (1, 64)
    assert result["wall_s"] > 0


def test_separate_processes_give_the_same_trace():
    def digest(hash_seed, *args):
        command = [*LINESIDE, "sim", "--json", "--fidelity", "event", *args]
        ran = subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": hash_seed}, capture_output=True, check=True
        )
        return json.loads(ran.stdout)["trace_sha256"]

    assert digest("1") == digest("2") != digest("1", "--seed", "2")


def test_users_text_stays_text_on_the_terminal(cli, scenario):
    assert "<script>alert(1)</script> [bold]&amp; \\x1b[2J" in cli("sim", scenario).out


def test_the_report_stands_alone_and_users_text_stays_text(cli, scenario):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            names.update([tag, *dict(attributes)])

        def handle_data(self, data):
            texts.append(data)

    names, texts = set(), []
    cli("sim", scenario, "--report", "r.html")
    Page().feed(Path("r.html").read_text())
    assert names.isdisjoint({"script", "b", "i", "src", "href", "link"})
    assert {"svg", "path"} <= names
    assert {HOSTILE, "FAIL", "A loop cycle", "alarm 9 (door open)", "centre.band1_fct"} <= set(texts)


def test_junit_has_a_case_for_each_check(cli, scenario):
    cli("sim", scenario, "--junit", "r.xml")
    suite = ElementTree.parse("r.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("testcase"))) == ("4", "1", 4)
    assert suite.find("testcase[failure]").get("name") == HOSTILE.replace("\x1b", "\ufffd")


def test_the_vcd_holds_the_true_times_and_repeated_telegrams(cli, scenario):
    cli("sim", scenario, "--vcd", "r.vcd")
    names, scope, changes, now = {}, [], {}, 0
    with Path("r.vcd").open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.SCOPE:
                scope.append(token.data.ident)
            elif token.kind is TokenKind.UPSCOPE:
                scope.pop()
            elif token.kind is TokenKind.VAR:
                names[token.data.id_code] = ".".join([*scope, token.data.reference])
            elif token.kind is TokenKind.CHANGE_TIME:
                now = token.data
            elif token.kind.name.startswith("CHANGE_"):
                changes.setdefault(names[token.data.id_code], []).append((now / 1e9, token.data.value))
    assert changes["post1.supervision.door_closed"] == [(0, "1"), (3, "0")]
    assert [value for _, value in changes["centre.band1_modem_out"]].count("FFF2300000003E") == 2
    assert now == 52e9


def test_the_list_names_the_shipped_scenarios(cli):
    assert "\nfixed-post-band  " in cli("sim", "--list").out
    assert "long-band" in [each["name"] for each in json.loads(cli("sim", "--list", "--json").out)]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("fixed-post", "did you mean 'fixed-post-band'?"),
        ("gone.toml", "gone.toml: cannot be read"),
        ("--seed -1", "seed: found -1"),
        ("--fidelity audoi", "did you mean 'audio'?"),
        ("--report gone/r.html", "there is no folder gone"),
        ("--vcd .", "it is a folder"),
        ("--vcd a --junit a", "--junit would overwrite --vcd"),
        ("mine.toml --junit mine.toml", "would overwrite the scenario"),
    ],
)
def test_wrong_arguments_are_refused_before_the_run(refuses, scenario, args, cause):
    assert refuses(["sim", *args.split()], cause).out == ""
    assert Path(scenario).read_text() == SCENARIO


@pytest.mark.parametrize("empty", [None, math.nan, math.inf])
def test_every_output_shows_that_a_metric_has_no_value(cli, mocker, empty):
    mocker.patch.object(Network, "metrics", return_value={"gap_m": empty, "alarms": 0})
    Path("s.toml").write_text(
        'format = 1\nsystem = "tren-tierra"\nduration_s = 1\nband = [{ posts = 1 }]\n'
        'check = [{ type = "metric", metric = "gap_m", min = 5 }]'
    )
    ran = cli("sim", "s.toml", "--report", "r.html", "--junit", "r.xml")
    assert (ran.status, "it has no value, since the run gave no samples" in ran.out) == (1, True)
    cells = re.findall(r'<tr><td>(\w+)</td><td class="number">(.*?)</td>', Path("r.html").read_text())
    assert cells == [("gap_m", "no value"), ("alarms", "0")]
    properties = {each.get("name"): each.get("value") for each in ElementTree.parse("r.xml").iter("property")}
    assert (properties["gap_m"], properties["alarms"]) == ("no value", "0")
    assert json.loads(cli("sim", "s.toml", "--json").out)["metrics"] == {"gap_m": None, "alarms": 0}
