"""The radio paths of one band. The strongest signal captures each receiver."""

import math
from collections.abc import Callable, Mapping, Sequence

from lineside_hal.ports import MS
from lineside_hil.plants import radio
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.cab import SHUNTING_CHANNEL
from lineside_hil.systems.tren_tierra.post import NOMINAL_W, Post
from lineside_hil.systems.tren_tierra.train import Train

STEP_NS = 25 * MS
SHUNTING_RANGE_KM = 2


class Air:
    """The radio paths of one band. `channels` gives the one on which each post transmits, from 0."""

    def __init__(
        self,
        world: World,
        posts: Mapping[int, Post],
        channels: Mapping[int, int],
        trains: Sequence[Train],
        changed: Callable[[], None],
    ) -> None:
        self._scheduler = world.scheduler
        self._posts = posts
        self._channels = channels
        self._trains = trains
        self._cabs = {train: train.cab for train in trains if train.cab is not None}
        self._changed = changed
        self._timer = world.scheduler.timer(self.update)
        if self._cabs:
            self._join()

    def update(self) -> None:
        margins = {train: train.move() for train in self._trains if train.calling or train.cab}
        senders = [(train.name, each) for train, each in margins.items() if train.on_uplink]
        for number, post in self._posts.items():
            margin_db, name = max(((each[number], name) for name, each in senders), default=(-1, ""))
            post.receive(name if margin_db >= 0 else None, margin_db)
        for train, cab in self._cabs.items():
            train.note_carrier()
            cab.receive(self._strongest(train, margins[train]))
        if any(train.moves or not train.cab for train in margins):
            self._timer.set(self._scheduler.now + STEP_NS)
        self._changed()

    def _join(self) -> None:
        def soon() -> None:
            self._timer.set(self._scheduler.now)

        for post in self._posts.values():
            post.on_fault.append(soon)
            transmitter = post.transmitter()
            for cab in self._cabs.values():
                cab.can_hear(post.name, transmitter)
        for train, cab in self._cabs.items():
            cab.on_change = soon
            for other in self._cabs:
                if other is not train:
                    cab.can_hear(other.name, other.voice)
        self.update()

    def _strongest(self, train: Train, margins_db: Mapping[int, float]) -> dict[int, tuple[float, str]]:
        """Return the strongest signal that a train hears on each channel.

        A path loses the same both ways, so the margin differs only by a post's power.
        """
        signals = [
            (
                margins_db[number] + 10 * math.log10(now.forward_w / NOMINAL_W),
                post.name,
                self._channels[number],
            )
            for number, post in self._posts.items()
            if (now := post.conditions).powered and now.forward_w > 0
        ]
        signals += (
            (radio.mean_margin_db(SHUNTING_RANGE_KM, abs(other.km - train.km)), other.name, SHUNTING_CHANNEL)
            for other, cab in self._cabs.items()
            if other is not train and cab.carrier and cab.channel == SHUNTING_CHANNEL
        )
        return {channel: (margin_db, name) for margin_db, name, channel in sorted(signals)}
