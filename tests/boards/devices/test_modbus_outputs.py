"""A remote output outlives the board and the cable. These tests judge the module's own coils."""

import signal
import subprocess
import time

import pytest
import tomli_w

from lineside_boards.board_file import load_board
from lineside_boards.catalogue import shipped_boards
from lineside_hal.image import unproved_outputs
from lineside_hal.linux.modbus.watchdog import ModuleWatchdog
from lineside_hal.ports import MS, SECOND
from lineside_hal.sim.modbus.module import DEVICE_FAILURE, ExceptionReplyError
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.fixtures import run, site  # noqa: F401
from testkit.modbus.fixtures import manuals_keys, polls
from testkit.modbus.makes import Beckhoff, Make, Wago, WirenBoard
from testkit.processes import LINESIDE, eventually

MAKES = {"WAGO": Wago, "Beckhoff": Beckhoff, "Wiren Board": WirenBoard}
PORTS = {"contactor": "io.coil0", "lamp": "io.coil1", "switch": "io.di0"}


class Clock:
    """A module's own clock, which stands still until the test moves it."""

    now = 0

    def __call__(self):
        return self.now


def device(line, make="WAGO", **watchdog):
    keys = manuals_keys(make)
    return {"io": {**keys, "url": line.url, "watchdog": keys["watchdog"] | watchdog}}


@pytest.fixture
def live(bench, panel):
    """Returns a line, its module, and a board that has the module's contactor and lamp on."""

    def start(make="WAGO", transport="tcp", clock=None, ports=PORTS, **options):
        line = bench.line(transport, {1: (module := MAKES[make](clock or Clock()))})
        panel.orders = {name: True for name in ports if name != "switch"}
        board = bench.start(ports, device(line, make, **options.pop("watchdog", {})), **options)
        eventually(lambda: module.coil(0) and module.coil(1))
        return line, module, board

    return start


def falls_silent(module):
    """Wait for a tenth of a second with no request, which is twenty polls."""
    counts = [None]
    eventually(lambda: counts.append(len(module.requests)) or counts[-1] == counts[-2], every_s=0.1)


@pytest.mark.parametrize("make", MAKES)
def test_each_make_is_armed_before_an_output_is_on_and_again_after_it_has_expired(live, make):
    _, module, board = live(make)
    first_on = module.writes.index((("coil", 0), 1))
    assert module.is_running
    assert module.time_ns() == manuals_keys(make)["watchdog"]["timeout_ms"] * MS
    assert [cell for cell, _ in module.writes[first_on:] if cell in module.settings] == []
    with module.lock:
        module.clock.now += 10 * SECOND
        assert not module.coil(0)
    assert board.logs("invalid-input") == "no valid reading from contactor"
    eventually(lambda: module.coil(0) and module.is_running)


def test_a_time_that_is_locked_while_the_watchdog_runs_is_set_once_that_has_expired(bench, panel):
    line = bench.line("tcp", {1: (module := Beckhoff())})
    module.settings[Beckhoff.TIME], panel.orders = 1000, {"contactor": True}
    bench.start(PORTS, device(line, "Beckhoff", timeout_ms=600))
    eventually(lambda: module.coil(0))
    assert module.time_ns() == 600 * MS


@pytest.mark.parametrize("name", ["radio-site-modbus", "supervision-unit-modbus"])
def test_the_shipped_boards_have_the_watchdog_that_is_tested_here(name):
    keys = load_board(name).devices["io"].model_dump(exclude_unset=True)
    expected = manuals_keys("WAGO")
    assert keys["read_back_offset"] == expected["read_back_offset"]
    assert keys["watchdog"] | {"timeout_ms": 0} == expected["watchdog"] | {"timeout_ms": 0}
    assert "GPIO" not in shipped_boards()[name].read_text()


@pytest.mark.parametrize("is_protected", [True, False])
def test_a_module_that_has_restarted_gets_no_output_until_it_is_armed_again(
    live, panel, mocker, is_protected
):
    _, module, board = live()
    panel.orders = {"contactor": False, "lamp": False}
    eventually(lambda: not (module.coil(0) or module.coil(1)))
    if not is_protected:
        mocker.patch.object(ModuleWatchdog, "check")
    unguarded, store = [], module.store
    module.store = lambda cell, value: (
        unguarded.append(cell == ("coil", 0) and value and not module.is_running),
        store(cell, value),
    )
    module.restart()
    polls(module, 1)
    panel.orders = {"contactor": True}
    eventually(lambda: module.coil(0))
    assert any(unguarded) != is_protected
    assert ("modbus-watchdog" in board.names()) == is_protected


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_a_reboot_is_named_and_the_controllers_start_afresh(live, panel, transport):
    _, module, board = live(transport=transport)
    starts = panel.starts
    module.restart()
    board.logs("recovered")
    assert {"modbus-watchdog", "modbus-read-back"} & set(board.names())
    eventually(lambda: module.coil(0) and module.is_running)
    assert panel.starts > starts


def test_a_module_with_no_watchdog_shows_its_reboot_by_its_read_back(bench, panel):
    line = bench.line("rtu", {1: (module := Make())})
    panel.orders = {"lamp": True}
    board = bench.start({"lamp": "io.coil1"}, {"io": {"url": line.url}})
    eventually(lambda: module.coil(1))
    polls(module)
    module.restart()
    assert "lamp was written as 1 to coil1, but reads back as 0. The module has restarted" in board.logs(
        "modbus-read-back"
    )
    eventually(lambda: module.coil(1))


def test_a_loop_that_hangs_has_its_outputs_made_safe_and_renews_nothing(live, panel):
    _, module, board = live(longest_cycle_ns=200 * MS)
    panel.may_step.clear()
    eventually(lambda: not (module.coil(0) or module.coil(1)))
    falls_silent(module)
    module.clock.now += 2 * SECOND
    eventually(lambda: module.has_expired)
    panel.may_step.set()
    board.logs("recovered")
    eventually(lambda: module.coil(0))


def test_a_loop_that_hangs_has_its_outputs_made_safe_on_a_module_with_no_watchdog(bench, panel):
    line = bench.line("tcp", {1: (module := Make())})
    panel.orders = {"lamp": True}
    bench.start({"lamp": "io.coil1"}, {"io": {"url": line.url}}, longest_cycle_ns=200 * MS)
    eventually(lambda: module.coil(1))
    panel.may_step.clear()
    eventually(lambda: not module.coil(1))


def test_a_vital_output_stays_off_after_a_fault_until_the_loop_has_seen_it(live, panel):
    line, module, board = live()
    panel.may_step.clear()
    eventually(lambda: panel.is_hung)
    line.faults.append("exception")
    eventually(lambda: not module.coil(0))
    polls(module, 5)
    assert (module.coil(0), "recovered" in board.names()) == (0, False)
    panel.may_step.set()
    eventually(lambda: module.coil(0))


def test_an_old_read_back_does_not_prove_an_output_that_has_been_ordered_on_since(bench, panel):
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    board = bench.start({"lamp": "io.coil1"}, device(line))
    eventually(lambda: not unproved_outputs(board.ports))
    with module.lock:
        for is_on in (True, False):
            panel.orders = {"lamp": is_on}
            eventually(lambda is_on=is_on: board.outputs["lamp"] == is_on)
            assert unproved_outputs(board.ports) == ["lamp"]
    eventually(lambda: not unproved_outputs(board.ports))


def test_a_crashed_controller_renews_nothing(live, panel):
    _, module, board = live(longest_cycle_ns=200 * MS)
    panel.orders = {"no_such_port": True}
    board.logs("exception")
    eventually(lambda: not (module.coil(0) or module.coil(1)))
    falls_silent(module)


def test_a_renewal_with_no_value_changes_at_each_poll(live):
    _, module, _ = live(watchdog={"renew": [{"pin": "hr0x1003"}]})
    polls(module, 5)
    values = [value for cell, value in module.writes if cell == Wago.TRIGGER][-3:]
    assert values == [values[0], values[0] + 1, values[0] + 2]


def test_a_permission_lapses_while_the_loop_hangs_but_is_not_yet_overdue(live, panel):
    ports = {"permit": {"pin": "io.coil0", "lapse_ms": 700}, "lamp": "io.coil1"}
    _, module, _ = live(ports=ports, watchdog={"timeout_ms": 500})
    panel.may_step.clear()
    eventually(lambda: not module.coil(0))
    assert module.coil(1)


def test_a_module_that_refuses_its_safe_values_is_left_to_its_watchdog(live, panel):
    _, module, board = live(clock=time.monotonic_ns, watchdog={"timeout_ms": 700})
    take_request = module.take_request

    def refuse_writes(function, cells):
        take_request(function, cells)
        if function > 4:
            raise ExceptionReplyError(DEVICE_FAILURE)

    module.take_request = refuse_writes
    panel.orders = {"contactor": False}
    assert "refused to write coil0" in board.logs("modbus-exception")
    eventually(lambda: not module.coil(0), timeout_s=10)


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_a_module_that_hears_but_is_not_heard_gets_its_safe_values_before_any_retry(bench, panel, transport):
    line = bench.line(transport, {1: (module := Wago(Clock()))})
    panel.orders = {"contactor": True}
    devices = device(line)
    devices["io"] |= {"retries": 5, "timeout_ms": 200}
    board = bench.start({"contactor": "io.coil0"}, devices)
    eventually(lambda: module.coil(0))
    line.faults += ["unheard"] * 100
    eventually(lambda: len(line.faults) < 100)
    panel.orders = {"contactor": False}
    eventually(lambda: not board.outputs["contactor"])
    asked = len(module.requests)
    eventually(lambda: not module.coil(0))
    functions = [function for function, _ in module.requests]
    assert functions[:asked][-1] == 5 or 5 in functions[asked : asked + 2]


def test_safe_values_that_could_not_all_be_sent_are_left_to_the_watchdog_at_once(bench, panel):
    """A retry would repeat the first write, and renew the watchdog under the output of the second."""
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    panel.orders = {"lamp": True, "contactor": True}
    devices = device(line, timeout_ms=30_000)
    devices["io"] |= {"retries": 5}
    board = bench.start({"lamp": "io.coil0", "contactor": "io.coil5"}, devices)
    eventually(lambda: module.coil(0) and module.coil(5))
    line.faults_of_writes = "wrong-unit"
    with module.lock:
        time.sleep(0.05)  # The driver is now waiting for a reply, so it will find both orders at once.
        panel.orders = {"lamp": False, "contactor": False}
        eventually(lambda: not (board.outputs["lamp"] or board.outputs["contactor"]))
        since = len(module.writes)
    board.logs("modbus-wrong-unit")
    falls_silent(module)
    assert module.writes[since:] == [(("coil", 0), 0)]
    module.clock.now += 31 * SECOND
    assert not module.coil(5)


def test_a_module_that_brings_its_outputs_back_when_it_is_cleared_has_them_written_first(live, panel):
    line, module, board = live("Wiren Board")
    line.is_unplugged = True
    board.logs("modbus-lost")
    eventually(lambda: board.process._drivers[0]._outage.failures > 2)
    since = len(module.requests)
    line.is_unplugged = False
    board.logs("recovered")
    assert module.requests[since] == (15, [("coil", 0), ("coil", 1)])


def test_a_brief_fault_drops_the_vital_output_and_the_rest_follow_the_boards_safe_state(live):
    line, module, board = live()
    since = len(module.writes)
    line.faults.append("exception")
    board.logs("recovered")
    eventually(lambda: module.coil(0))
    assert [value for cell, value in module.writes[since:] if cell == ("coil", 0)][-2:] == [0, 1]
    assert [cell for cell, _ in module.writes[since:] if cell in module.settings] == []


def test_a_brief_fault_does_not_blink_a_lamp(bench, panel):
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    panel.orders = {"lamp": True}
    board = bench.start({"lamp": "io.coil1"}, device(line))
    eventually(lambda: module.coil(1))
    since = len(module.writes)
    line.faults.append("exception")
    board.logs("recovered")
    assert set(module.writes[since:]) == {(("coil", 1), 1)}


def test_one_relay_drops_before_another_picks_up_and_the_permission_comes_last(bench, panel):
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    permit = {"pin": "io.coil0", "lapse_ms": 2000}
    panel.orders = {"other_contactor": True}
    bench.start({"permit": permit, "contactor": "io.coil1", "other_contactor": "io.coil2"}, device(line))
    eventually(lambda: module.coil(2))
    polls(module)
    with module.lock:
        asked, since = len(line.asked), len(module.writes)
        time.sleep(0.05)  # The driver is now waiting for a reply, so it will find all three orders at once.
        panel.orders = {"permit": True, "contactor": True, "other_contactor": False}
        time.sleep(0.2)
    eventually(lambda: len(line.asked) > asked and module.coil(0))
    assert module.writes[since:][:3] == [(("coil", 2), 0), (("coil", 1), 1), (("coil", 0), 1)]


def test_an_output_that_never_reads_back_does_not_chatter(bench, panel):
    """The commonest mistake: this coupler shows an input at the address of each output."""
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    module.inputs["coil", 0] = 0
    panel.orders = {"contactor": True}
    devices = device(line)
    devices["io"] |= {"read_back_offset": 0, "read_back_ms": 10}
    board = bench.start({"contactor": "io.coil0"}, devices)
    assert "Check read_back_offset" in board.logs("modbus-read-back", 2)
    failed_at = board.events[board.names().index("modbus-read-back")].at
    board.logs("modbus-read-back", 3)
    assert time.monotonic_ns() - failed_at > SECOND


def test_outputs_that_another_process_left_on_are_made_safe_before_the_watchdog_is_touched(bench):
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    module.outputs["coil", 0] = 1
    board = bench.start(PORTS, device(line))
    eventually(lambda: not unproved_outputs(board.ports))
    assert module.writes[:3] == [(("coil", 0), 0), (("coil", 1), 0), (Wago.STOP, 0xAA55)]


def test_a_watchdog_that_does_not_start_allows_no_output(bench, panel):
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    panel.orders = {"contactor": True}
    board = bench.start(PORTS, device(line, start=[], timeout_ms=100))
    assert "its watchdog does not start: hr4102 is 0, and should be 1" in board.logs("modbus-watchdog")
    eventually(lambda: module.writes.count((Wago.STOP, 0xAA55)) > 2)
    assert (("coil", 0), 1) not in module.writes
    assert [cell for cell, _ in module.writes].count(Wago.TIME) == 1


def test_a_board_that_stops_leaves_its_outputs_safe_and_its_watchdog_armed(live, mocker):
    mocker.patch("lineside_boards.linux.process.READ_BACK_NS", 20 * SECOND)
    _, module, board = live()
    board.stop()
    assert not module.coil(0)
    assert module.is_running
    assert board.events[-1].text == "every output reads back as safe"


def test_a_board_that_stops_with_its_cable_out_says_what_may_be_live(live, mocker):
    mocker.patch("lineside_boards.linux.process.READ_BACK_NS", 50 * MS)
    line, module, board = live()
    line.is_unplugged = True
    board.stop()
    assert module.coil(0)
    assert board.logs("shutdown") == "outputs are ordered safe; not yet read back: contactor, lamp"
    assert board.logs("outputs-not-safe").endswith("do not read back as safe: contactor, lamp")


def echo_on(line, **keys):
    table = {"type": "modbus", "timeout_ms": 2000, **device(line)["io"], **keys}
    table = {key: value for key, value in table.items() if value is not None}
    return ECHO + tomli_w.dumps({"devices": {"io": table}, "ports": {"switch": "io.di0", "lamp": "io.coil0"}})


@pytest.mark.parametrize("is_protected", [True, False])
@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_after_kill_9_the_outputs_are_safe_within_the_watchdogs_time(bench, run, transport, is_protected):  # noqa: F811
    line = bench.line(transport, {1: (module := Wago(Clock()))})
    module.inputs["di", 0] = 1
    board = run(echo_on(line, **({} if is_protected else {"watchdog": None})), backend="linux", keyed=False)
    eventually(lambda: module.coil(0), timeout_s=60)
    board.process.send_signal(signal.SIGKILL)
    board.process.wait()
    falls_silent(module)
    assert module.coil(0)
    module.clock.now += manuals_keys("WAGO")["watchdog"]["timeout_ms"] * MS + 1
    assert module.coil(0) != is_protected


def test_maintenance_says_outputs_are_safe_only_when_the_coil_is_off(bench, run, cli):  # noqa: F811
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    module.inputs["di", 0] = 1
    board = run(echo_on(line), backend="linux")
    eventually(lambda: module.coil(0), timeout_s=60)
    store, module.store = module.store, lambda cell, value: cell == ("coil", 0) or store(cell, value)
    ran = cli("maintenance", "on")
    assert (ran.status, module.coil(0)) == (1, 1)
    assert "do not read back as safe, and may be live: lamp" in ran.err
    assert "outputs-safe" not in board.said().partition("maintenance:")[2]
    assert "not safe: lamp" in cli("selftest").out
    assert cli("maintenance", "clear").status == 0
    module.store = store
    ran = cli("maintenance", "on")
    assert (ran.status, module.coil(0)) == (0, 0)
    eventually(lambda: "outputs-safe" in board.said().partition("maintenance:")[2])


def test_a_forced_coil_is_on_for_its_time_on_the_linux_back_end(bench, run, cli):  # noqa: F811
    line = bench.line("tcp", {1: (module := Wago(Clock()))})
    run(echo_on(line), backend="linux")
    eventually(lambda: cli("maintenance", "on").status == 0, timeout_s=60)
    with subprocess.Popen([*LINESIDE, "force", "lamp", "--for", "1"]) as tester:
        eventually(lambda: module.coil(0), timeout_s=60)
        eventually(lambda: not module.coil(0), timeout_s=5)
    assert tester.returncode == 0
