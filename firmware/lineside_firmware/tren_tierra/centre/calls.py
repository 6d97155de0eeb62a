"""The voice channel of one band, and the messages that pass on it (TT-40, TT-42)."""

from typing import Annotated

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.runtime import Kept, Log, Part
from lineside_firmware.tren_tierra import messages, service
from lineside_firmware.tren_tierra.centre.call_events import CallEvents
from lineside_firmware.tren_tierra.centre.outgoing import Job, Outgoing, OutgoingMessage, has_code
from lineside_firmware.tren_tierra.centre.settings import BandParams, BandPorts, ChannelUse
from lineside_firmware.tren_tierra.centre.worklist import Worklist
from lineside_firmware.tren_tierra.messages import EVERY_POST, Operation, ShortMessage, Status
from lineside_firmware.tren_tierra.service import FromTrain, Receipt, ServiceMessage, ToTrain
from lineside_hal.ports import Nanos, from_ms, from_s

END_ALL_REPEATERS = ShortMessage(Operation.REPEATER_OFF, EVERY_POST)

_OPERATORS_CALLS = (ChannelUse.CALL, ChannelUse.GENERAL)


class Calls(Part):
    """Decides who has the voice channel of one band.

    An emergency call comes first, then an emergency stop, then any other call, and then other messages.
    """

    _events: CallEvents
    use: Annotated[ChannelUse, Kept("use")]
    train_in_call: Annotated[str | None, Kept("train_in_call")]
    holds_channel: Annotated[bool, Kept("holds_channel")]
    """Whether supervision must keep off the channel, whatever tones it hears."""
    worklist: Annotated[Worklist, Kept("worklist")]
    outgoing: Annotated[Outgoing, Kept("outgoing")]
    _assembler: Annotated[service.Assembler, Kept("assembler")]
    _emergency_heard: Annotated[Debounce, Kept("emergency_heard")]
    _pilot_lost: Annotated[Debounce, Kept("pilot_lost")]

    def __init__(self, ports: BandPorts, params: BandParams, wake_at: WakeAt, log: Log) -> None:
        self._ports = ports
        self._wake_at = wake_at
        self._events = CallEvents(log)
        self.use = ChannelUse.NONE
        self.train_in_call = None
        self.holds_channel = False
        self.worklist = Worklist(params, wake_at, self._events)
        self.outgoing = Outgoing(ports.modem_out, wake_at)
        self._assembler = service.Assembler()
        self._emergency_heard = Debounce(wake_at, on_ns=0, off_ns=from_ms(params.hang_ms))
        self._pilot_lost = Debounce(wake_at, on_ns=from_s(params.lost_call_s))

    def step(self, now: Nanos) -> bool:
        """Run one cycle. Return whether a voice is being passed, since its gate then needs the heartbeat."""
        ports = self._ports
        self._follow_tones(now)
        for frame in ports.modem_in.frames:
            self._hear(frame.data, now)
        if self.outgoing.jobs:
            self._send(now)
        self.worklist.step(now)

        holds_channel = self.use in _OPERATORS_CALLS or bool(self.outgoing.jobs)
        if holds_channel != self.holds_channel:
            # Supervision has already been stepped, so it needs another cycle at once.
            self._wake_at(now + 1)
        self.holds_channel = holds_channel
        # A voice or a tone would spoil a telegram.
        audible = not self.outgoing.needs_silence(now)
        talk = audible and self.use is not ChannelUse.NONE
        for port, value in (
            (ports.talk, talk),
            (ports.general_call, audible and self.use is ChannelUse.GENERAL),
            (ports.rebroadcast, audible and self.use is ChannelUse.EMERGENCY),
        ):
            if port is not None:
                port.set(value)
        if ports.use is not None:
            ports.use.set(self.use)
        return talk

    def submit(self, message: OutgoingMessage) -> bool:
        """Queue a message of the operator's, and return whether there was room for it."""
        if not self.outgoing.add(message):
            return False
        if isinstance(message, ServiceMessage) and message.code == ToTrain.STOP:
            # The stop overtakes these, and they must not arrive after it as if they were newer.
            overtaken = [ServiceMessage(message.train, code) for code in (ToTrain.FASTER, ToTrain.SLOWER)]
            for job in [job for job in self.outgoing.jobs if job.message in overtaken]:
                self._give_up(job, "an emergency stop replaces it")
            if self.train_in_call != message.train:
                self.hang_up("an emergency stop needs the channel")
        return True

    def begin_general_call(self) -> None:
        """Speak to every train. A train that hears LIS drops any call of its own accord."""
        self._take_channel(ChannelUse.GENERAL, "the general call takes the channel")
        self._events.general_call_began()

    def hang_up(self, reason: str) -> None:
        """End the call, and any that is still being set up."""
        if self.train_in_call is not None:
            self.outgoing.add(ServiceMessage(self.train_in_call, ToTrain.IDLE))
        self._drop_call_attempts(reason)
        self._release_channel(reason)

    def _follow_tones(self, now: Nanos) -> None:
        ports = self._ports
        if self._emergency_heard(ports.alarm.value, now):
            if self.use is not ChannelUse.EMERGENCY:
                self._take_channel(ChannelUse.EMERGENCY, "an emergency takes the channel")
                self._events.emergency_began()
        elif self.use is ChannelUse.EMERGENCY:
            self.use = ChannelUse.NONE
            self.outgoing.interrupt()
            self._events.emergency_ended()
        if self._pilot_lost(self.use is ChannelUse.CALL and not ports.pilot.value, now):
            self._release_channel("its pilot tone is lost")

    def _take_channel(self, use: ChannelUse, reason: str) -> None:
        self._release_channel(reason)
        self._drop_call_attempts(reason)
        self.outgoing.interrupt()
        # Both AL and LIS end repeater mode at every post.
        self.worklist.repeaters.clear()
        self.use = use

    def _release_channel(self, reason: str) -> None:
        if self.use in _OPERATORS_CALLS:
            self._events.call_ended(self.train_in_call, reason)
            self.use, self.train_in_call = ChannelUse.NONE, None

    def _drop_call_attempts(self, reason: str) -> None:
        for job in list(self.outgoing.jobs):
            if has_code(job.message, ToTrain.SPEECH):
                self._give_up(job, reason)

    def _hear(self, frame: bytes, now: Nanos) -> None:
        match messages.from_frame(frame) or self._assembler(frame):
            case Status(post):
                # A post that is a repeater says so in its next telegram.
                self.worklist.note_repeater(post, is_repeater=False)
            case ShortMessage(Operation.REPEATING | Operation.NOT_REPEATING as operation, post):
                self._take_repeater_answer(post, is_repeater=operation is Operation.REPEATING)
            case Receipt(train, code):
                self._take_receipt(train, code, now)
            case ServiceMessage(train, FromTrain.IDLE) if train == self.train_in_call:
                self._release_channel("the driver hung up")
            case ServiceMessage(train, code) as message if (
                code in tuple(FromTrain) and code != FromTrain.IDLE
            ):
                if self.use is ChannelUse.NONE or train == self.train_in_call:
                    self.outgoing.send(service.to_frames(Receipt(train, code)), now)
                    self.worklist.note_received(message)
                else:
                    self._events.message_refused(train)

    def _take_repeater_answer(self, post: int, is_repeater: bool) -> None:
        self.worklist.note_repeater(post, is_repeater)
        asked = self.outgoing.remove_answered(
            lambda sent: isinstance(sent, ShortMessage) and sent.post == post
        )
        if asked is not None:
            self._events.repeater_answered(post, is_repeater)

    def _take_receipt(self, train: str, code: int, now: Nanos) -> None:
        message = self.outgoing.remove_answered(
            lambda sent: isinstance(sent, ServiceMessage) and (sent.train, sent.code) == (train, code)
        )
        if isinstance(message, ServiceMessage):
            self.worklist.note_delivered(message, now)
            if code == ToTrain.SPEECH:
                self.use, self.train_in_call = ChannelUse.CALL, train
                self._events.call_began(train)

    def _send(self, now: Nanos) -> None:
        if not self._ports.pilot.value:
            # A train answers the end of its call by dropping its pilot tone.
            self.outgoing.remove_answered(lambda sent: has_code(sent, ToTrain.IDLE))
        for expired in self.outgoing.expired(now):
            self._give_up(expired, "the channel stayed busy")
        if (unanswered := self.outgoing.step(self._may_start, self._frames_of, now)) is not None:
            self._give_up(unanswered, "no answer")

    def _may_start(self, job: Job) -> bool:
        message = job.message
        if job.is_stop:
            # No receipt can pass an emergency. So the stop goes out a few times, and again afterwards.
            return self.use is not ChannelUse.EMERGENCY or job.tries < service.TRIES
        if self.use is ChannelUse.CALL:
            return isinstance(message, ServiceMessage) and message.train == self.train_in_call
        may_ignore_pilot = job.was_sent or has_code(message, ToTrain.IDLE)
        return self.use is ChannelUse.NONE and (may_ignore_pilot or not self._ports.pilot.value)

    def _frames_of(self, job: Job) -> list[bytes]:
        if isinstance(job.message, ShortMessage):
            return [messages.to_frame(job.message)]
        frames = service.to_frames(job.message)
        if job.is_stop and self.use is not ChannelUse.EMERGENCY:
            # Another train's call would mask the receipt, and a repeater would not broadcast the next try.
            for other in self.outgoing.jobs:
                if isinstance(other.message, ServiceMessage) and other.message.code == ToTrain.IDLE:
                    other.was_sent = True
                    frames += service.to_frames(other.message)
            frames.append(messages.to_frame(END_ALL_REPEATERS))
            self.worklist.repeaters.clear()
        return frames

    def _give_up(self, job: Job, reason: str) -> None:
        message = job.message
        self.outgoing.remove(message)
        if isinstance(message, ShortMessage):
            self._events.not_delivered_to_post(message.post, message.operation, reason)
            return
        self._events.not_delivered_to_train(message.train, message.code, message.text, reason)
        if message.code == ToTrain.SPEECH and job.was_sent:
            # The train may have answered without being heard, and may be holding the channel.
            self.outgoing.add(ServiceMessage(message.train, ToTrain.IDLE))
