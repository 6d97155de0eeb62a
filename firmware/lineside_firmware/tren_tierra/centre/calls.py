"""Who has the voice channel of one band, and the messages that pass on it (TT-40, TT-42)."""

from collections.abc import Callable

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.tren_tierra import messages, service
from lineside_firmware.tren_tierra.centre.desk import Desk, described
from lineside_firmware.tren_tierra.centre.outgoing import Job, Outgoing
from lineside_firmware.tren_tierra.centre.settings import BandParams, BandPorts, Use
from lineside_firmware.tren_tierra.messages import Op, Short, Status
from lineside_firmware.tren_tierra.service import Down, Receipt, Service, Up
from lineside_hal.ports import Nanos, from_ms, from_s

END_ALL_REPEATERS = Short(Op.REPEATER_OFF)


class Calls:
    """An emergency outranks an emergency stop, that outranks any call, and a call outranks the rest.

    `log` also tells the operator.
    """

    def __init__(
        self, ports: BandPorts, params: BandParams, wake_at: WakeAt, log: Callable[[str, str], None]
    ) -> None:
        self.use = Use.NONE
        self.partner: str | None = None
        """The train in the call."""
        self.desk = Desk(params, wake_at, log)
        self.outgoing = Outgoing(ports.modem_out, wake_at)
        self._ports = ports
        self._wake_at = wake_at
        self._log = log
        self._assembler = service.Assembler()
        self._emergency = Debounce(wake_at, on_ns=0, off_ns=from_ms(params.hang_ms))
        self._lost = Debounce(wake_at, on_ns=from_s(params.lost_call_s))
        self.holds = False
        """Whether supervision must keep off the channel, whatever tones it hears."""

    def step(self, now: Nanos) -> bool:
        """Return whether a voice gate is closed, and so needs its permission."""
        ports = self._ports
        self._follow_tones(now)
        for frame in ports.modem_in.frames:
            self._hear(frame.data, now)
        if self.outgoing.jobs:
            self._send(now)
        self.desk.step(now)

        held, self.holds = self.holds, self.use in (Use.CALL, Use.GENERAL) or bool(self.outgoing.jobs)
        if held != self.holds:
            self._wake_at(now + 1)
        # A voice or a tone would spoil a telegram.
        audible = not self.outgoing.wants_silence(now)
        talk = audible and self.use is not Use.NONE
        for port, value in (
            (ports.talk, talk),
            (ports.general_call, audible and self.use is Use.GENERAL),
            (ports.rebroadcast, audible and self.use is Use.EMERGENCY),
        ):
            if port is not None:
                port.set(value)
        if ports.use is not None:
            ports.use.set(self.use)
        return talk

    def submit(self, message: Service | Short) -> bool:
        """Return False if too much is waiting."""
        if not self.outgoing.add(message):
            return False
        if isinstance(message, Service) and message.code == Down.STOP:
            # The stop overtakes these, and they must not arrive after it as if they were newer.
            overtaken = [Service(message.train, code) for code in (Down.FASTER, Down.SLOWER)]
            for job in [job for job in self.outgoing.jobs if job.message in overtaken]:
                self._give_up(job, "an emergency stop replaces it")
            if self.partner != message.train:
                self.end("an emergency stop needs the channel")
        return True

    def call_all(self) -> None:
        """The trains that hear LIS drop any call of their own accord."""
        self._take(Use.GENERAL, "the general call takes the channel")
        self._log("general-call", "general call")

    def end(self, why: str) -> None:
        """End the call, and any that is still being set up."""
        if self.partner is not None:
            self.outgoing.add(Service(self.partner, Down.IDLE))
        self._drop_call_attempts(why)
        self._release(why)

    def _follow_tones(self, now: Nanos) -> None:
        ports = self._ports
        if self._emergency(ports.alarm.value, now):
            if self.use is not Use.EMERGENCY:
                self._take(Use.EMERGENCY, "an emergency takes the channel")
                self._log("emergency", "EMERGENCY call")
        elif self.use is Use.EMERGENCY:
            self.use = Use.NONE
            self.outgoing.interrupt()
            self._log("emergency-ended", "the emergency call has ended")
        if self._lost(self.use is Use.CALL and not ports.pilot.value, now):
            self._release("its pilot tone is lost")

    def _take(self, use: Use, why: str) -> None:
        self._release(why)
        self._drop_call_attempts(why)
        self.outgoing.interrupt()
        self.desk.repeaters.clear()
        self.use = use

    def _release(self, why: str) -> None:
        if self.use in (Use.CALL, Use.GENERAL):
            what = f"the call with {self.partner}" if self.partner else "the general call"
            self._log("call-ended", f"{what} has ended: {why}")
            self.use, self.partner = Use.NONE, None

    def _drop_call_attempts(self, why: str) -> None:
        for job in list(self.outgoing.jobs):
            if isinstance(job.message, Service) and job.message.code == Down.SPEECH:
                self._give_up(job, why)

    def _hear(self, frame: bytes, now: Nanos) -> None:
        match messages.from_frame(frame) or self._assembler(frame):
            case Status(post):
                # A post that is a repeater says so next.
                self.desk.repeaters.discard(post)
            case Short(Op.REPEATING | Op.NOT_REPEATING as op, post):
                asked = self.outgoing.answered(lambda sent: isinstance(sent, Short) and sent.post == post)
                self.desk.note_repeater(post, op is Op.REPEATING, tell=asked is not None)
            case Receipt(train, code):
                sent = self.outgoing.answered(
                    lambda m: isinstance(m, Service) and (m.train, m.code) == (train, code)
                )
                if isinstance(sent, Service):
                    self._delivered(sent, now)
            case Service(train, Up.IDLE) if train == self.partner:
                self._release("the driver hung up")
            case Service(train, code) as message if code in tuple(Up) and code != Up.IDLE:
                if self.use is Use.NONE or train == self.partner:
                    self.outgoing.send(service.to_frames(Receipt(train, code)), now)
                    self.desk.received(message)
                else:
                    self._log("refused", f"{train} is refused: the channel is busy")

    def _delivered(self, message: Service, now: Nanos) -> None:
        self.desk.delivered(message, now)
        if message.code == Down.SPEECH:
            self.use, self.partner = Use.CALL, message.train
            self._log("call", f"in a call with {message.train}")

    def _send(self, now: Nanos) -> None:
        if not self._ports.pilot.value:
            # A train answers the end of its call by dropping its pilot tone.
            self.outgoing.answered(lambda sent: isinstance(sent, Service) and sent.code == Down.IDLE)
        for stale in self.outgoing.stale(now):
            self._give_up(stale, "the channel stayed busy")
        if (job := self.outgoing.step(self._may_start, self._frames, now)) is not None:
            self._give_up(job, "no answer")

    def _may_start(self, job: Job) -> bool:
        message = job.message
        if job.is_stop:
            # No receipt can pass an emergency. So the stop goes out a few times, and again afterwards.
            return self.use is not Use.EMERGENCY or job.tries < service.TRIES
        if self.use is Use.CALL:
            return isinstance(message, Service) and message.train == self.partner
        is_end = isinstance(message, Service) and message.code == Down.IDLE
        return self.use is Use.NONE and (is_end or job.was_sent or not self._ports.pilot.value)

    def _frames(self, job: Job) -> list[bytes]:
        if isinstance(job.message, Short):
            return [messages.to_frame(job.message)]
        frames = service.to_frames(job.message)
        if job.is_stop and self.use is not Use.EMERGENCY:
            # Clear the way for the receipt, and for the next try: a repeater does not broadcast the line.
            for other in self.outgoing.jobs:
                if isinstance(other.message, Service) and other.message.code == Down.IDLE:
                    other.was_sent = True
                    frames += service.to_frames(other.message)
            frames.append(messages.to_frame(END_ALL_REPEATERS))
            self.desk.repeaters.clear()
        return frames

    def _give_up(self, job: Job, why: str) -> None:
        message = job.message
        self.outgoing.remove(message)
        self._log("not-delivered", f"NOT DELIVERED: {described(message)}: {why}")
        if isinstance(message, Service) and message.code == Down.SPEECH and job.was_sent:
            # The train may have answered unheard, and be holding the channel.
            self.outgoing.add(Service(message.train, Down.IDLE))
