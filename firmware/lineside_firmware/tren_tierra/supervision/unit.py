"""The supervision unit's controller. It measures its post, and answers the centre on a free channel."""

from collections.abc import Iterator
from typing import Annotated

from lineside_firmware.blocks import Deadline, Terminal
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Scratch, command, event
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.messages import EVERY_POST, MAX_POSTS, Message, Operation, ShortMessage
from lineside_firmware.tren_tierra.shared_alarms import NO_NUMBER, post_alarm
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.supervision import display, readout, reporter
from lineside_firmware.tren_tierra.supervision.loop_test import LoopTest
from lineside_firmware.tren_tierra.supervision.monitor import Monitor
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.repeater import Repeater
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams
from lineside_firmware.tren_tierra.terminal_commands import serve_terminal
from lineside_hal.ports import MS, SECOND, Nanos, WordIn, from_s

SEIZE_TAIL_NS = 60 * MS
"""The line stays seized for this long after a reply, so that the sound card can drain."""
TEST_ACK_WITHIN_NS = 2 * SECOND
UNREADABLE_TOTAL = 0
"""This total matches no centre's, so switches that cannot be read raise the configuration alarm."""


def _number_on_switches(tens: WordIn | None, units: WordIn | None) -> int | None:
    """Return what two decimal switches are set to, or None unless that is a post's number."""
    if tens is None or units is None or tens.value is None or units.value is None or units.value > 9:
        return None
    number = 10 * tens.value + units.value
    return number if 1 <= number <= MAX_POSTS else None


class SupervisionUnit(Controller):
    """Measures a fixed post and reports its alarms to the centre."""

    STATE_VERSION = 1

    ports: SupervisionPorts
    params: SupervisionParams

    _monitor: Annotated[Monitor, Kept("monitor")]
    _loop_test: Annotated[LoopTest, Kept("loop_test")]
    _repeater: Annotated[Repeater, Kept("repeater")]
    _display: Annotated[display.Display, Kept("display")]
    _terminal: Annotated[Terminal | None, Kept("terminal")]
    _memory: Annotated[reporter.AlarmMemory, Kept("memory")]
    _annex_memory: Annotated[reporter.AlarmMemory, Kept("annex_memory")]
    _alarms: Annotated[dict[Alarm, str], Kept("alarms")]
    """Each alarm that is up, with a port that caused it."""
    _lacks_number: Annotated[bool, Kept("lacks_number")]
    _sending_end: Annotated[Deadline, Kept("sending_end")]
    _test_sent_at: Annotated[Nanos | None, Kept("test_sent_at")]
    _test_acknowledged: Annotated[bool, Kept("test_acknowledged")]
    _settled_at: Annotated[Nanos, Kept("settled_at")]
    """The post is silent until then. Before the debounce has run once, "no alarms" would be a guess."""
    # Each cycle begins by reading these two.
    _post: Annotated[int | None, Scratch()]
    _total: Annotated[int | None, Scratch()]

    @classmethod
    def alarm_delays(cls, params: SupervisionParams) -> AlarmDelays:
        return AlarmDelays(inputs_s=params.debounce_s)

    def standing_faults(self) -> Iterator[str]:
        if self._lacks_number:
            yield f"the switches give no post number from 1 to {MAX_POSTS}"

    def start(self, now: Nanos) -> None:
        ports = self.ports
        detectors = [ports.radio_pilot, ports.radio_alarm, ports.line_pilot, ports.line_alarm]
        if self.params.position == "branch":
            detectors += filter(None, (ports.branch_pilot, ports.branch_alarm))
        self._traffic_detectors = detectors
        self._monitor = Monitor(ports, self.params, self.wake_at)
        self._loop_test = LoopTest(ports, self.params, self.wake_at)
        self._repeater = Repeater(ports, self.params, self.log)
        self._display = display.Display(self.wake_at)
        self._terminal = Terminal(ports.terminal) if ports.terminal else None
        self._memory, self._annex_memory = reporter.AlarmMemory(), reporter.AlarmMemory()
        self._alarms = {}
        self._lacks_number = False
        self._sending_end = Deadline(self.wake_at)
        self._test_sent_at = None
        self._test_acknowledged = False
        self._settled_at = now + from_s(self.params.debounce_s)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        self._read_switches()
        self._measure(now)
        self._repeater.step()
        heard = [(messages.from_frame(frame.data), frame.ended_at) for frame in ports.modem_in.frames]
        if any(self._ends_repeater_mode(message) for message, _ in heard):
            self._repeater.end("a telegram")
        # A detector that has failed may be hiding a call.
        if any(detector.value or not detector.valid for detector in self._traffic_detectors):
            self._loop_test.stop()
            self._sending_end.set(now)
            ports.modem_out.cancel()
        else:
            self._loop_test.step(now)
            for message, ended_at in heard:
                if isinstance(message, ShortMessage):
                    self._obey(message, ended_at, now)
            self._read_test_button(now)
        self._drive_relays(now)
        self._serve_panel(now)

    def _read_switches(self) -> None:
        ports = self.ports
        self._post = self.params.post or _number_on_switches(ports.post_tens, ports.post_units)
        self._total = self.params.total or _number_on_switches(ports.total_tens, ports.total_units)
        if self._post is None and not self._lacks_number:
            self._number_lost()
            self._repeater.end("the post has no number")
        self._lacks_number = self._post is None

    def _measure(self, now: Nanos) -> None:
        watched = self._monitor.step(now)
        self._memory.note(watched)
        if self.params.annex_post is not None:
            self._annex_memory.note(reporter.annex_alarms(self.ports.annex_alarms) or ())
        alarms = self._loop_test.alarms | watched
        if alarms.keys() != self._alarms.keys():
            for alarm in sorted(alarms.keys() - self._alarms.keys()):
                self._alarm_raised(alarm, alarm.short_label, alarms[alarm])
            for alarm in sorted(self._alarms.keys() - alarms.keys()):
                self._alarm_cleared(alarm, alarm.short_label)
        self._alarms = alarms

    def _ends_repeater_mode(self, message: Message | None) -> bool:
        return (
            isinstance(message, ShortMessage)
            and message.operation is Operation.REPEATER_OFF
            and message.post in (EVERY_POST, self._post)
        )

    def _obey(self, message: ShortMessage, ended_at: Nanos, now: Nanos) -> None:
        operation, is_for_this_post = message.operation, message.post == self._post
        if operation is Operation.LOOP:
            self._begin_loop_test(ended_at, now)
        elif operation is Operation.TEST_ACK and is_for_this_post:
            if self._test_sent_at is not None and now - self._test_sent_at <= TEST_ACK_WITHIN_NS:
                self._test_acknowledged = True
                self._display.play(display.RUN, now)
        elif operation in (Operation.INTERROGATE, Operation.DETAIL) and now >= self._settled_at:
            replies = self._replies(message.post, with_levels=operation is Operation.DETAIL)
            if self._repeater.on and is_for_this_post:
                replies.append(ShortMessage(Operation.REPEATING, message.post))
            self._send(replies, now)
        elif operation in (Operation.REPEATER_ON, Operation.REPEATER_OFF) and is_for_this_post:
            if operation is Operation.REPEATER_ON:
                self._loop_test.stop()
                self._repeater.begin()
            answer = Operation.REPEATING if self._repeater.on else Operation.NOT_REPEATING
            self._send([ShortMessage(answer, message.post)], now)

    def _begin_loop_test(self, telegram_end: Nanos, now: Nanos) -> None:
        self._loop_test.begin(telegram_end, with_radio=not self._repeater.on)
        self._loop_test.step(now)
        self._memory.new_scan()
        self._annex_memory.new_scan()
        if self._test_acknowledged:
            self._test_acknowledged = False
            self._display.play(display.FILL_THEN_CLEAR, now)

    def _replies(self, post: int, with_levels: bool) -> list[Message]:
        """Return the replies for this post or its annex. There are none for any other number."""
        ports, loop_test, total = self.ports, self._loop_test, self._total or UNREADABLE_TOTAL
        if post == self._post:
            alarms = self._memory.report().union(loop_test.alarms)
            status = reporter.status(post, total, alarms, ports.temperature_c, loop_test.complete)
            levels = reporter.levels(post, loop_test)
        elif post == self.params.annex_post and reporter.annex_alarms(ports.annex_alarms) is not None:
            alarms = self._annex_memory.report()
            status = reporter.status(post, total, alarms, ports.annex_temperature_c, has_measured_loop=True)
            levels = reporter.annex_levels(post)
        else:
            return []
        return [status, levels] if with_levels else [status]

    def _read_test_button(self, now: Nanos) -> None:
        ports = self.ports
        if ports.test_button is None or not ports.test_button.times or not self._sending_end.passed(now):
            return
        if ports.fct.value and self._post and not self._loop_test.running:
            self._send([ShortMessage(Operation.TEST_REQUEST, self._post)], now)
            self._test_sent_at = now
            self._test_requested()

    def _send(self, replies: list[Message], now: Nanos) -> None:
        for reply in replies:
            self.ports.modem_out.send(messages.to_frame(reply))
        if replies:
            self._sending_end.set(now + len(replies) * MODEM.frame_ns + SEIZE_TAIL_NS)

    def _drive_relays(self, now: Nanos) -> None:
        ports, loop_test = self.ports, self._loop_test
        seize = loop_test.injecting or not self._sending_end.passed(now)
        ports.seize.set(seize)
        ports.inject.set(loop_test.injecting)
        ports.rf_loop.set(loop_test.rf_loop)
        if ports.repeat is not None:
            ports.repeat.set(self._repeater.on)
        if seize or loop_test.rf_loop or self._repeater.on:
            ports.relays_enable.renew()

    def _serve_panel(self, now: Nanos) -> None:
        ports = self.ports
        if ports.bar is not None:
            if self._repeater.on:
                self._display.play_every(display.REPEATER, display.REPEATER_EVERY_NS, now)
            selection = ports.display_switch.value if ports.display_switch else display.Selection.ALARMS
            ports.bar.set(self._display.segments(selection, self._alarms, self._loop_test.levels_db, now))
        if self._terminal is not None:
            serve_terminal(self._terminal, now, self)

    @command("status", only_reads=True)
    def _show_status(self) -> str:
        """Show the post's number, its alarms and its readings, and whether it is a repeater."""
        lines = list(readout.status(self.ports, self._post, self._total, self._alarms))
        return "\n".join([*lines, "repeater mode"] if self._repeater.on else lines)

    @command("levels", only_reads=True)
    def _show_levels(self) -> str:
        """Show the levels that the last loop test measured."""
        return "\n".join(readout.levels(self._loop_test.levels_db))

    @post_alarm(subject="{label}")
    def _alarm_raised(self, alarm: Alarm, label: str, port: str) -> str:
        """A post has raised one of its alarms, because of what it reads on that port."""
        return f"{alarm.label} from {port}"

    @event("alarm-cleared", subject="{label}")
    def _alarm_cleared(self, alarm: Alarm, label: str) -> str:
        """One of a post's alarms has cleared."""
        return f"{alarm.label} has cleared"

    @NO_NUMBER
    def _number_lost(self) -> str:
        """A post's switches give no number from 1 to 63, so the post does not answer the centre."""
        return f"the switches give no post number from 1 to {MAX_POSTS}: not answering"

    @event("test-request")
    def _test_requested(self) -> str:
        """TEST has been pressed at a post, which asks the centre for a loop."""
        return "TEST pressed: asking the centre for a loop"
