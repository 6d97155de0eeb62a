"""Heads that play a tape over real sockets. Real ones, 33 at once, would need a second computer."""

import socket
import time
from contextlib import ExitStack, suppress

import numpy as np

from lineside_boards.reading.endpoint import endpoint
from lineside_firmware.blocks import VitalLink
from lineside_firmware.train_detection import signals
from lineside_firmware.train_detection.circuits.keyed import KeyedSender
from lineside_firmware.train_detection.messages import (
    CHANNELS,
    LINK_TIMEOUT_NS,
    ChannelName,
    Order,
    Readings,
    Report,
    Role,
    link_id,
)
from lineside_firmware.train_detection.signals import BLOCK, BLOCK_NS, SETS, Input, Signal, Volts
from lineside_hal.image import Keyring
from lineside_hal.ports import SAMPLE_RATE, Nanos
from lineside_hal.spec import Kind, PortSpec
from testkit.train_detection.process_boards import Addresses

CODE = "270*"
RECEIVED = 0.3
_READINGS = Readings(24, 2.5, 20, 0.8, 0, 0, 0, 0)


class _Socket:
    """As a `Datagrams` port."""

    valid = True

    def __init__(self, own: str, peer: str, stack: ExitStack) -> None:
        self._socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind(endpoint(own))
        self._socket.setblocking(False)
        self._peer = endpoint(peer)

    @property
    def received(self) -> list[bytes]:
        messages = []
        with suppress(BlockingIOError):
            while True:
                messages.append(self._socket.recv(2000))
        return messages

    def send(self, message: bytes) -> None:
        self._socket.sendto(message, self._peer)


class PlayedHeads:
    """They obey orders for inputs and test signals. Every section is clear, and has `CODE`."""

    def __init__(
        self, count: int, addresses: Addresses, secret: bytes, seconds: int, stack: ExitStack
    ) -> None:
        key = Keyring(PortSpec("key", Kind.KEY_IN), lambda: None)
        key.secret, key.value = secret, 1
        length = seconds * SAMPLE_RATE
        self._steady = signals.STEADY_TEST_V * signals.sine(signals.STEADY_TEST_HZ, 0, BLOCK)
        self._ordered = signals.sine(signals.ORDERED_TEST_HZ, 0, length)
        self._tapes = [KeyedSender().next(Signal(1, "coded", each, True, CODE), length) for each in SETS]
        self._count, self._turn, self._began = count, 0, time.monotonic_ns()
        self._orders = {(head, channel): Order() for head in range(1, count + 1) for channel in CHANNELS}
        self._links = {
            (head, channel): VitalLink(
                _Socket(addresses[head, channel], addresses[channel], stack),
                key,
                own=link_id(Role.HEAD, head, channel),
                peer=link_id(Role.UNIT, 1, channel),
                timeout_ns=LINK_TIMEOUT_NS,
                now=self._began,
            )
            for head, channel in self._orders
        }

    def run_for(self, seconds: float) -> None:
        """The heads take turns through each block's time, since real ones are not in step."""
        end = time.monotonic_ns() + seconds * 1e9
        while (due := self._began + self._turn * BLOCK_NS // self._count) < end:
            time.sleep(max(0, due - time.monotonic_ns()) / 1e9)
            block, index = divmod(self._turn, self._count)
            for channel in CHANNELS:
                self._report(index + 1, channel, block, time.monotonic_ns())
            self._turn += 1

    def _report(self, head: int, channel: ChannelName, block: int, now: Nanos) -> None:
        link, part = self._links[head, channel], slice(block * BLOCK, (block + 1) * BLOCK)
        for message in link.receive(now):
            self._orders[head, channel] = Order.unpack(message.data)
        order = self._orders[head, channel]
        tests = self._steady + order.test_v * self._ordered[part]
        frames = signals.to_frames(
            np.array([tests + self._input(head, each, part) for each in order.inputs]).T
        )
        link.send(Report(part.stop, order.signals, order.inputs, head, _READINGS, frames).pack(), now)

    def _input(self, head: int, which: Input, part: slice) -> Volts:
        if which is Input.EAST:
            return RECEIVED * self._tapes[(head - 1) % len(SETS)][part]
        return self._tapes[(head - 2) % len(SETS)][part]
