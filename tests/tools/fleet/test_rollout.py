"""A rollout, judged by each board's disk."""

import csv
import itertools
import os
import shutil
import signal
import threading
from pathlib import Path

import pytest

from lineside_boards.board_file import read_board
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Slots
from lineside_firmware.maintenance.protocol import Routine
from lineside_firmware.runtime import Event
from lineside_tools.bundles import keys
from lineside_tools.fleet import pairs
from testkit.maintenance.board_processes import ECHO, Site
from testkit.maintenance.in_process_board import Direct
from testkit.maintenance.in_process_line import KilledError, results, table
from testkit.processes import eventually

FLASH = ["fleet", "flash", "2.bundle", "sites.csv", "--json", "--watch", "0"]
TAKE_OUT = "--take-out-of-service"


def require_true(ran, line):
    for name, row in table(ran).items():
        if name not in line.silent:
            assert (row["version"], row["state"] == "running") == line.truth()[name], name
        else:
            assert (row["version"], row["state"], row["ok"]) == (None, None, False)


def kill(cli, line, when, *command):
    """Run a command, and kill the tester once `when` holds."""
    line.before_request = lambda name: when() and setattr(line, "kill_after", 0)
    with pytest.raises(KilledError):
        cli(*command)
    line.kill_after, line.before_request = None, lambda name: None


def test_each_board_is_updated_and_left_in_the_state_that_it_was_in(line, cli):
    line.add("serving")
    line.add("held", in_service=False)
    line.add("blank", None)
    line.add("done", "2")
    line.add("other", kind="pump")
    ran = cli(*FLASH, TAKE_OUT)
    assert (ran.status, list(results(ran).values())) == (0, [*["changed"] * 3, "unchanged", "skipped"])
    assert list(line.truth().values()) == [("2", True), ("2", False), ("2", False), ("2", True), ("1", True)]
    require_true(ran, line)


def test_without_permission_no_board_leaves_service(line, cli):
    line.add("serving")
    line.add("held", in_service=False)
    ran = cli(*FLASH)
    assert (ran.status, TAKE_OUT in table(ran)["serving"]["detail"]) == (1, True)
    assert line.truth() == {"serving": ("1", True), "held": ("2", False)}


def test_a_board_that_is_put_in_service_during_a_rollout_needs_that_permission_too(line, cli):
    first, second = (line.add(name, in_service=False) for name in "ab")

    def release(name):
        if first.home.incoming.exists() and second.home.held:
            second.unlocked(second.tester.run, Routine.LEAVE)

    line.before_request = release
    assert results(cli(*FLASH)) == {"a": "changed", "b": "refused"}


def test_a_dry_run_shows_the_settings_that_a_release_changes_and_writes_nothing(line, cli, site, monkeypatch):
    home = line.add("a").home
    Path("2.bundle").write_bytes(site.stub("2", ECHO.replace("= 20", "= 25")))
    monkeypatch.delenv("LINESIDE_KEYS")
    before = {path: path.read_bytes() for path in home.folder.iterdir() if path.is_file()}
    ran = cli(*FLASH[:4], "--dry-run")
    assert (ran.status, ran.out.splitlines()[:2]) == (0, ["a: version: 1 -> 2", "a: period_ms: 20 -> 25"])
    assert "would-change  it is in service; give --take-out-of-service" in ran.out
    assert before == {path: path.read_bytes() for path in home.folder.iterdir() if path.is_file()}


def test_one_board_goes_first_and_then_separate_links_go_together(line, cli):
    for name in "abcd":
        line.add(name)
    for name in "ef":
        line.add(name, bus="can0")
    seen = []
    line.before_request = lambda name: seen.append(line.truth()) or os.sched_yield()
    assert cli(*FLASH, TAKE_OUT, "--at-once", 3).status == 0
    out = [{name for name, (_, is_in) in truth.items() if not is_in} for truth in seen]
    assert all(names <= {"a"} for names, truth in zip(out, seen, strict=True) if truth["a"] != ("2", True))
    assert max(map(len, out)) in (2, 3)
    assert not any({"e", "f"} <= names for names in out)


@pytest.mark.parametrize("bad", ["a", "b"])
def test_it_stops_at_the_first_rollback_and_puts_that_board_back(line, cli, bad):
    for name in "abc":
        line.add(name, bus="can0").passes = name != bad
    ran = cli(*FLASH, TAKE_OUT)
    expected = ["changed"] * (bad == "b") + ["rolled-back", "not-started", "not-started"]
    assert (ran.status, list(results(ran).values())) == (1, expected[:3])
    assert line.truth() == {"a": ("2" if bad == "b" else "1", True), "b": ("1", True), "c": ("1", True)}
    require_true(ran, line)


@pytest.mark.parametrize("good_requests", [0, 12], ids=["at once", "while it is watched"])
def test_a_release_that_passes_its_trial_and_crashes_in_service_goes_no_further(line, cli, good_requests):
    def crash(name):
        if line.truth()["a"] == ("2", True) and next(count) >= good_requests:
            crash_in_service(line, "a")

    for name in "ab":
        line.add(name)
    count, line.before_request = itertools.count(), crash
    ran = cli(*FLASH, TAKE_OUT, "--watch", 20)
    assert results(ran) == {"a": "failed", "b": "not-started"}
    assert "does not run: its state is exception" in table(ran)["a"]["detail"]
    ran = cli(*FLASH, TAKE_OUT)
    assert (ran.status, results(ran)) == (1, {"a": "failed", "b": "not-started"})
    assert line.truth()["b"] == ("1", True)
    assert results(cli("fleet", "maintenance", "off", *FLASH[3:])) == {"a": "failed", "b": "unchanged"}
    assert results(cli(*FLASH, TAKE_OUT, "--only", "b")) == {"b": "changed"}


def crash_in_service(line, name):
    if line.truth()[name] == ("2", True):
        line.boards[name].tap.runtime._halted = True
        line.boards[name]._events.append(Event(0, "runtime", "exception", "echo raised"))


def test_a_board_that_runs_only_between_crashes_stops_the_next_rollout_too(line, cli):
    line.add("a", "2")
    line.add("b")
    count = itertools.count()
    line.before_request = lambda name: name == "a" and next(count) >= 30 and crash_in_service(line, "a")
    assert results(cli(*FLASH, TAKE_OUT, "--watch", 20)) == {"a": "failed", "b": "not-started"}
    assert line.truth()["b"] == ("1", True)


def test_a_board_that_stays_in_maintenance_proves_nothing_about_service(line, cli):
    line.add("spare", in_service=False)
    for name in "abc":
        line.add(name)
    line.before_request = lambda name: crash_in_service(line, name)
    assert list(results(cli(*FLASH, TAKE_OUT)).values()) == ["changed", "failed", *["not-started"] * 2]
    assert [version for version, _ in line.truth().values()] == ["2", "2", "1", "1"]


def test_a_board_that_crashes_after_its_watch_is_failed_in_the_table(line, cli):
    for name in "ab":
        line.add(name)
    line.before_request = lambda name: line.truth()["b"][0] == "2" and crash_in_service(line, "a")
    ran = cli(*FLASH, TAKE_OUT)
    assert (ran.status, results(ran)) == (1, {"a": "failed", "b": "changed"})


def test_what_a_board_would_refuse_costs_it_no_time_out_of_service(line, cli, site, tmp_path):
    line.add("newer", "3")
    line.add("moved", serial="SN-9")
    line.add("good")
    other = Site(tmp_path / "other")
    Path("foreign.bundle").write_bytes(other.stub("2"))
    line.before_request = lambda name: name == "good" or not line.boards[name].home.held or pytest.fail(name)
    for bundle, folder, cause in (
        ("foreign", site, "another site's key"),
        ("2", other, "not have this site key"),
    ):
        ran = cli("fleet", "flash", f"{bundle}.bundle", *FLASH[3:], TAKE_OUT, "--keys", folder.folder)
        assert (results(ran)["good"], cause in table(ran)["good"]["detail"]) == ("refused", True)
    rows = table(cli(*FLASH, TAKE_OUT))
    assert [row["result"] for row in rows.values()] == ["refused", "refused", "changed"]
    assert "--downgrade" in rows["newer"]["detail"]
    assert "is SN-moved, and not SN-9" in rows["moved"]["detail"]


def test_a_bundle_that_is_for_no_board_fails(line, cli):
    line.add("a", kind="pump")
    assert cli(*FLASH).status == 1


def test_a_board_that_falls_silent_while_it_is_out_stops_the_rollout(line, cli, mocker):
    for name in "ab":
        line.add(name)
    mocker.patch("lineside_boards.client.tester.Tester.allow")
    line.before_request = lambda name: line.boards["a"].home.held and line.silent.add("a")
    ran = cli(*FLASH, TAKE_OUT)
    assert results(ran) == {"a": "failed", "b": "not-started"}
    assert "may be out of service; run the same command again" in table(ran)["a"]["detail"]
    require_true(ran, line)
    line.silent, line.before_request = set(), lambda name: None
    assert cli(*FLASH, TAKE_OUT).status == 0
    assert line.truth() == {"a": ("2", True), "b": ("2", True)}


def test_wherever_the_tester_is_killed_the_next_run_ends_with_a_true_table(line, cli, site, tmp_path):
    for name in ("good", "silent", "held", "bad", "last"):
        shutil.copytree(line.add(name, in_service=name != "held").home.folder, tmp_path / "before" / name)
    line.silent, command, left_out = {"silent"}, [*FLASH, TAKE_OUT, "--at-once", 1], set()
    for kill_after in range(70, 1000, 17):
        for name in line.boards:
            shutil.rmtree(tmp_path / name)
            home = Home(shutil.copytree(tmp_path / "before" / name, tmp_path / name))
            line.boards[name] = Direct(home, site.key, passes=name != "bad")
        line.requests, line.kill_after = 0, kill_after
        try:
            cli(*command)
            break
        except KilledError:
            line.kill_after = None
        left_out |= {name for name, (_, is_in) in line.truth().items() if not is_in}
        ran = cli(*command)
        require_true(ran, line)
        assert (ran.status, results(ran)["bad"], results(ran)["silent"]) == (1, "rolled-back", "silent")
        assert list(line.truth().values()) == [
            ("2", True),
            ("1", True),
            ("2", False),
            ("1", True),
            ("1", True),
        ]
    assert left_out == {"good", "held", "bad"}


def test_a_board_that_someone_has_worked_on_since_is_not_put_back(line, cli):
    board = line.add("a")
    kill(cli, line, lambda: board.home.held, *FLASH, TAKE_OUT)
    assert "earlier rollout left it out of service; give" in table(cli(*FLASH))["a"]["detail"]
    board.unlocked(board.tester.run, Routine.ENTER)
    assert cli(*FLASH, TAKE_OUT).status == 0
    assert line.truth() == {"a": ("2", False)}


def test_a_board_that_has_held_itself_since_a_rollout_ended_is_not_put_back(line, cli):
    board = line.add("a")
    assert cli(*FLASH, TAKE_OUT).status == 0
    board.home.hold(True)
    assert (results(cli(*FLASH, TAKE_OUT)), line.truth()) == ({"a": "unchanged"}, {"a": ("2", False)})


def test_ctrl_c_finishes_the_board_that_is_under_way(line, cli, capsys):
    def press(name):
        if line.boards["a"].home.held and not pressed:
            pressed.append(signal.pthread_kill(main, signal.SIGINT))
            eventually(lambda: "Finishing the boards" in capsys.readouterr().err)

    for name in "ab":
        line.add(name)
    pressed, main, line.before_request = [], threading.get_ident(), press
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli(*FLASH, TAKE_OUT).status == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert line.truth() == {"a": ("2", True), "b": ("1", True)}


def watch_pair(line, *names):
    """Return a list that gets how many of those boards are out of service, at every request."""
    counts = []
    line.before_request = lambda name: counts.append(sum(line.boards[each].home.held for each in names))
    return counts


def test_a_pair_that_the_sheet_names_is_never_out_together_even_after_a_kill(line, cli):
    line.add("first")
    for name in ("a", "b"):
        line.add(name, pair="North")
    kill(cli, line, lambda: line.boards["b"].home.held or line.boards["a"].home.held, *FLASH, TAKE_OUT)
    counts = watch_pair(line, "a", "b")
    assert cli(*FLASH, TAKE_OUT).status == 0
    assert (max(counts), set(line.truth().values())) == (1, {("2", True)})


@pytest.fixture
def zones(line, site, mocker, cli):
    """Two pairs of real zone controllers, which the sheet does not call pairs."""
    text = read_board("zone-controller")[1]
    # These boards have no inputs, so the runtime would trip.
    mocker.patch("lineside_hal.image.Image.latch", return_value=[])
    mocker.patch("lineside_firmware.cbtc.unit.Unit.step")
    mocker.patch("lineside_firmware.cbtc.unit.Unit.start")
    for name in ("z2a", "z1a", "z1b", "z2b"):
        own = text.replace('unit = "a"', f'unit = "{name[2]}"').replace("z1", name[:2])
        board = line.add(name, text=text, kind="zone-controller", in_service=False)
        board.configure(own)
        board.unlocked(board.tester.run, Routine.LEAVE)
    Path("2.bundle").write_bytes(site.stub("2", text, type="zone-controller"))
    return line


def test_the_units_of_a_pair_are_known_by_their_settings(zones, cli):
    counts = watch_pair(zones, "z1a", "z1b")
    assert cli(*FLASH, TAKE_OUT).status == 0
    assert (max(counts), set(zones.truth().values())) == (1, {("2", True)})


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("held", "its partner z1b is in maintenance"),
        ("silent", "no partner of it answers"),
        ("unfit", "says that its partner could not take over"),
    ],
)
def test_a_unit_whose_partner_could_not_take_over_stays_in_service(zones, cli, fault, cause):
    partner = zones.boards["z1b"]
    if fault == "held":
        partner.unlocked(partner.tester.run, Routine.ENTER)
    elif fault == "silent":
        zones.silent.add("z1b")
    else:
        zones.boards["z1a"].tester.fetch("about")
        zones.boards["z1a"]._events.append(Event(0, "zone", "spare-lost", "its partner is cut off"))
    counts = watch_pair(zones, "z1a")
    rows = table(cli(*FLASH, TAKE_OUT, "--only", "z1a", "--only", "Z2A"))
    assert (cause in rows["z1a"]["detail"], rows["z2a"]["result"], max(counts)) == (True, "changed", 0)


def test_a_unit_goes_back_if_another_tester_takes_its_partner_out_at_that_moment(line, cli):
    for name in "ab":
        line.add(name, pair="p")
    line.before_request = lambda name: line.boards["a"].home.held and line.boards["b"].home.hold(True)
    assert results(cli(*FLASH, TAKE_OUT))["a"] == "failed"
    assert line.truth()["a"] == ("1", True)


def test_the_unit_in_command_goes_last(zones, cli):
    def command(name):
        zones.boards["z2a"].service.parts.view.levels["in_command"] = True

    zones.before_request = command
    begun = cli(*FLASH, TAKE_OUT, "--only", "z2a", "--only", "z2b").err
    assert begun.index("z2b: begun") < begun.index("z2a: begun")


def test_a_partner_must_have_run_for_a_while(line, cli, mocker):
    for name in "ab":
        line.add(name, pair="p")
    clock = mocker.patch.object(pairs, "time")
    clock.monotonic.side_effect = lambda: 1 + clock.sleep.call_count
    mocker.patch.object(pairs, "STEADY_S", 3)
    waits = []
    line.before_request = lambda name: line.boards["a"].home.held and waits.append(clock.sleep.call_count)
    assert (cli(*FLASH, TAKE_OUT).status, waits[0]) == (0, 3)


def test_maintenance_on_and_off(line, cli):
    line.add("single")
    for name in "ab":
        line.add(name, pair="p")
    command = ["sites.csv", "--json", "--watch", 0]
    assert set(results(cli("fleet", "maintenance", "on", *command)).values()) == {"refused"}
    assert list(results(cli("fleet", "maintenance", "on", *command, TAKE_OUT)).values()) == [
        "changed",
        "changed",
        "refused",
    ]
    assert [is_in for _, is_in in line.truth().values()] == [False, False, True]
    assert cli("fleet", "maintenance", "off", *command).status == 0
    assert set(line.truth().values()) == {("1", True)}


def test_each_board_gets_the_settings_of_its_row_once(line, cli):
    key = "Controllers.Echo.Full_Scale_V"
    line.add("a", **{key: "2,5", "maintenance.record_bulk": "VERDADERO", "description": "12"})
    line.add("b", **{key: "99"})
    line.add("c", **{key: "mucho"})
    line.add("d", **{"controllers.echo.can_id": "0x120"})
    line.add("e")
    line.before_request = lambda name: name in "ad" or not line.boards[name].home.held or pytest.fail(name)
    command = ["fleet", "config", *FLASH[3:], TAKE_OUT]
    rows = table(cli(*command))
    assert [row["result"] for row in rows.values()] == [
        "changed",
        "refused",
        "refused",
        "changed",
        "unchanged",
    ]
    assert "line 3: controllers.echo.full_scale_v: found 99" in rows["b"]["detail"]
    assert "line 4: controllers.echo.full_scale_v is 'mucho'" in rows["c"]["detail"]
    found = line.boards["a"].tester.fetch("settings")
    assert [found[each] for each in (key.lower(), "maintenance.record_bulk", "description")] == [
        2.5,
        True,
        "12",
    ]
    assert "can_id = 288" in Slots(line.boards["d"].home).state().current.config
    assert results(cli(*command))["a"] == "unchanged"


def test_a_release_does_not_change_a_rows_setting_unnoticed(line, cli, site):
    line.add("a", **{"maintenance.record_bulk": "no", "period_ms": "20"})
    assert cli("fleet", "config", *FLASH[3:], TAKE_OUT).status == 0
    text = ECHO.replace("= 20", "= 25").replace("[maintenance]", "[maintenance]\nrecord_bulk = true")
    Path("2.bundle").write_bytes(site.stub("2", text))
    assert "has changed the row's period_ms, so run" in table(cli(*FLASH, TAKE_OUT))["a"]["detail"]
    assert line.boards["a"].tester.fetch("settings")["maintenance.record_bulk"] is False


def test_a_setting_of_a_controller_that_the_board_lacks_names_the_controller(line, cli):
    line.add("a", **{"controllers.ecco.can_id": "5"})
    detail = table(cli("fleet", "config", *FLASH[3:]))["a"]["detail"]
    assert ("line 2" in detail, "'ecco'" in detail, "echo" in detail) == (True, True, True)


def test_keys_are_rotated_with_no_board_out_of_service(line, cli, site, next_site):
    line.add("a")
    line.add("older", "0.9")
    line.add("spare", in_service=False, version="0.9")
    Path("1.bundle").write_bytes(next_site.stub("1"))
    counts = watch_pair(line, "a", "older")
    command = ["fleet", "rotate-keys", next_site.folder, "sites.csv", "--bundle", "1.bundle", "--json"]
    rows = table(cli(*command))
    assert [(row["result"], row["keys"]) for row in rows.values()] == [
        ("changed", "own"),
        ("refused", "other"),
        ("changed", "own"),
    ]
    assert ("stays in maintenance" in rows["spare"]["detail"], max(counts)) == (True, 0)
    assert line.boards["a"].home.unit().signer == keys.public_key(next_site.folder).hex()
    assert list(results(cli(*command)).values()) == ["unchanged", "refused", "refused"]
    Path("old.bundle").write_bytes(site.stub("0.9"))
    again = cli("fleet", "flash", "old.bundle", *FLASH[3:], "--keys", next_site.folder, "--only", "spare")
    assert results(again) == {"spare": "refused"}


def test_the_table_is_also_csv_in_which_names_stay_text(line, cli):
    line.add("=1+1")
    line.add("dead")
    line.silent.add("dead")
    ran = cli("fleet", "status", "sites.csv", "--csv", "table.csv")
    assert (ran.status, ran.out.split()[:3]) == (1, ["name", "serial", "version"])
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [(row["name"], row["version"], row["keys"], row["ok"]) for row in rows] == [
        ("'=1+1", "1", "own", "1"),
        ("dead", "", "", "0"),
    ]


def test_two_rows_that_reach_one_board_are_found_out(line, cli):
    line.add("a")
    line.add("b")
    line.boards["b"] = line.boards["a"]
    assert table(cli("fleet", "status", "sites.csv", "--json"))["b"]["detail"] == "it is the same board as a"
