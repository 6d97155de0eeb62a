"""The supervision unit: it measures its post, and answers the centre while the channel is free."""

from lineside_firmware.blocks import Deadline, Terminal
from lineside_firmware.runtime import Controller
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.messages import MAX_POSTS, Levels, Message, Missing, Op, Short
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.supervision import display, readout, reporter
from lineside_firmware.tren_tierra.supervision.loop_test import LoopTest
from lineside_firmware.tren_tierra.supervision.monitor import Monitor
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.repeater import Repeater
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams
from lineside_hal.ports import MS, SECOND, Nanos, WordIn, from_s

SEIZE_TAIL_NS = 60 * MS
"""The line stays seized this long after a reply, for the sound card to drain."""
TEST_ACK_WITHIN_NS = 2 * SECOND


def _dialled(tens: WordIn | None, units: WordIn | None) -> int | None:
    if tens is None or units is None or tens.value is None or units.value is None or units.value > 9:
        return None
    number = 10 * tens.value + units.value
    return number if 1 <= number <= MAX_POSTS else None


class SupervisionUnit(Controller):
    """Measures a fixed post and reports its alarms to the centre."""

    ports: SupervisionPorts
    params: SupervisionParams

    def start(self, now: Nanos) -> None:
        ports = self.ports
        detectors = [ports.radio_pilot, ports.radio_alarm, ports.line_pilot, ports.line_alarm]
        if self.params.position == "branch":
            detectors += filter(None, (ports.branch_pilot, ports.branch_alarm))
        self._traffic_detectors = detectors
        self._monitor = Monitor(ports, self.params, self.wake_at)
        self._loop = LoopTest(ports, self.params, self.wake_at)
        self._repeater = Repeater(ports, self.params, self.log)
        self._display = display.Display(self.wake_at)
        self._terminal = Terminal(ports.terminal) if ports.terminal else None
        self._memory, self._annex_memory = reporter.AlarmMemory(), reporter.AlarmMemory()
        self._alarms: dict[Alarm, str] = {}
        self._post: int | None = 0
        self._total: int | None = None
        self._sent = Deadline(self.wake_at)
        self._test_sent_at: Nanos | None = None
        self._test_acknowledged = False
        # Until the debounce has run once, "no alarms" would be a guess.
        self._settled_at = now + from_s(self.params.debounce_s)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        self._read_switches()
        self._measure(now)
        self._repeater.step()
        heard = [(messages.from_frame(frame.data), frame.ended_at) for frame in ports.modem_in.frames]
        if any(
            message in (Short(Op.REPEATER_OFF), Short(Op.REPEATER_OFF, self._post or 0))
            for message, _ in heard
        ):
            self._repeater.end("a telegram")
        # A detector that has failed may be hiding a call.
        if any(detector.value or not detector.valid for detector in self._traffic_detectors):
            self._loop.abort()
            self._sent.set(now)
            ports.modem_out.cancel()
        else:
            self._loop.step(now)
            for message, ended_at in heard:
                if isinstance(message, Short):
                    self._obey(message, ended_at, now)
            self._read_test_button(now)

        seize = self._loop.injecting or not self._sent.passed(now)
        ports.seize.set(seize)
        ports.inject.set(self._loop.injecting)
        ports.rf_loop.set(self._loop.rf_loop)
        if ports.repeat is not None:
            ports.repeat.set(self._repeater.on)
        if seize or self._loop.rf_loop or self._repeater.on:
            ports.relays_enable.renew()
        self._serve_panel(now)

    def _read_switches(self) -> None:
        ports = self.ports
        post = self.params.post or _dialled(ports.post_tens, ports.post_units)
        self._total = self.params.total or _dialled(ports.total_tens, ports.total_units)
        if post is None and self._post is not None:
            self.log("no-number", f"the switches give no post number from 1 to {MAX_POSTS}: not answering")
            self._repeater.end("the post has no number")
        self._post = post

    def _measure(self, now: Nanos) -> None:
        watched = self._monitor.step(now)
        self._memory.note(watched)
        if self.params.annex_post is not None:
            self._annex_memory.note(reporter.annex_alarms(self.ports.annex_alarms) or ())
        alarms = self._loop.alarms | watched
        if alarms.keys() != self._alarms.keys():
            for alarm in sorted(alarms.keys() - self._alarms.keys()):
                self.log("alarm", f"{alarm.label} from {alarms[alarm]}")
            for alarm in sorted(self._alarms.keys() - alarms.keys()):
                self.log("alarm-cleared", f"{alarm.label} has cleared")
        self._alarms = alarms

    def _obey(self, message: Short, ended_at: Nanos, now: Nanos) -> None:
        if message.op is Op.LOOP:
            self._loop.begin(ended_at, with_radio=not self._repeater.on)
            self._loop.step(now)
            self._memory.new_scan()
            self._annex_memory.new_scan()
            if self._test_acknowledged:
                self._test_acknowledged = False
                self._display.play(display.FILL_THEN_CLEAR, now)
        elif message.op is Op.TEST_ACK and message.post == self._post:
            if self._test_sent_at is not None and now - self._test_sent_at <= TEST_ACK_WITHIN_NS:
                self._test_acknowledged = True
                self._display.play(display.RUN, now)
        elif message.op in (Op.INTERROGATE, Op.DETAIL) and now >= self._settled_at:
            replies = self._replies(message.post)[: 2 if message.op is Op.DETAIL else 1]
            if self._repeater.on and message.post == self._post:
                replies.append(Short(Op.REPEATING, message.post))
            self._send(replies, now)
        elif message.op in (Op.REPEATER_ON, Op.REPEATER_OFF) and message.post == self._post:
            if message.op is Op.REPEATER_ON:
                self._loop.abort()
                self._repeater.begin()
            self._send([Short(Op.REPEATING if self._repeater.on else Op.NOT_REPEATING, message.post)], now)

    def _replies(self, post: int) -> list[Message]:
        """A status and then levels, or nothing if the number is not ours."""
        ports, loop = self.ports, self._loop
        # A total of 0 matches no centre's, so switches that cannot be read raise the configuration alarm.
        total = self._total or 0
        if post == self._post:
            alarms = self._memory.report().union(loop.alarms)
            status = reporter.status(post, total, alarms, ports.temperature_c, loop.complete)
            return [status, reporter.levels(post, loop)]
        if post == self.params.annex_post and reporter.annex_alarms(ports.annex_alarms) is not None:
            status = reporter.status(
                post, total, self._annex_memory.report(), ports.annex_temperature_c, True
            )
            return [status, Levels(post, *[Missing.NOT_FITTED] * 4)]
        return []

    def _read_test_button(self, now: Nanos) -> None:
        ports = self.ports
        if ports.test_button is None or not ports.test_button.times or not self._sent.passed(now):
            return
        if ports.fct.value and self._post and not self._loop.running:
            self._send([Short(Op.TEST_REQUEST, self._post)], now)
            self._test_sent_at = now
            self.log("test-request", "TEST pressed: asking the centre for a loop")

    def _send(self, replies: list[Message], now: Nanos) -> None:
        for reply in replies:
            self.ports.modem_out.send(messages.to_frame(reply))
        if replies:
            self._sent.set(now + len(replies) * MODEM.frame_ns + SEIZE_TAIL_NS)

    def _serve_panel(self, now: Nanos) -> None:
        ports = self.ports
        if ports.bar is not None:
            if self._repeater.on:
                self._display.remind(display.REPEATER, display.REPEATER_EVERY_NS, now)
            selection = ports.display_switch.value if ports.display_switch else display.Selection.ALARMS
            ports.bar.set(self._display.segments(selection, self._alarms, self._loop.levels_db, now))
        if self._terminal is not None:
            for words in self._terminal.commands():
                if words == ["status"]:
                    self._terminal.print(readout.status(ports, self._post, self._total, self._alarms))
                    self._terminal.print(["repeater mode"] * self._repeater.on)
                elif words == ["levels"]:
                    self._terminal.print(readout.levels(self._loop.levels_db))
                else:
                    self._terminal.print(["commands: status, levels"])
