"""A train's transceiver, microphone and loudspeaker, around its mobile."""

from collections.abc import Callable, Mapping

from lineside_boards.board import Board
from lineside_hal.sim.medium import Link, Medium, Node
from lineside_hal.sim.wiring import wire_audio
from lineside_hil.plants import radio
from lineside_hil.simulation.world import World

SQUELCH_DBM = -107
FLOOR_DBM = -125
SHUNTING_CHANNEL = 3


class Cab:
    """A train's mobile radio, and the paths of its audio.

    mouth --microphone--> voice <-- the board's tones;  posts, trains --> receiver --speaker--> ear
    """

    def __init__(
        self, world: World, medium: Medium, train: str, number: str, board: Board, voice: Node
    ) -> None:
        self.name = f"{train}.mobile"
        self.board = world.add_board(self.name, board)
        self.on_change: Callable[[], None] = lambda: None
        self.mouth, self.ear = medium.node(f"{train}.mouth"), medium.node(f"{train}.ear")
        self._medium = medium
        self._receiver = medium.node(f"{train}.receiver")
        self._hiss = medium.source(self._receiver)
        self._microphone = medium.link(self.mouth, voice, None)
        self._speaker = medium.link(self._receiver, self.ear)
        self._stations: dict[str, Link] = {}
        self._station: str | None = None

        ports = dict.fromkeys(("fct", "general_call", "alarm_in", "modem_in"), self._receiver)
        wire_audio(self.board, medium, ports | dict.fromkeys(("pilot", "alarm_out", "modem_out"), voice))
        panel = {
            "emergency": False,
            "press_to_talk": False,
            "mode_switch": 0,
            "number_switches": int(number, 16),
        }
        for port in filter(self.board.specs.__contains__, panel):
            self.board.set(port, panel[port])
        for port in (
            "carrier",
            "carrier_enable",
            "channel",
            "pilot",
            "alarm_out",
            "microphone",
            "speaker_mute",
        ):
            self.board.watch(port, lambda _: self._route())

    @property
    def channel(self) -> int:
        return int(self.board.outputs["channel"])

    @property
    def carrier(self) -> bool:
        """Whether it transmits. Its carrier is on only while the board's monostable is held."""
        return bool(self.board.outputs["carrier"] and self.board.outputs["carrier_enable"])

    def can_hear(self, station: str, transmitter: Node) -> None:
        self._stations[station] = self._medium.link(transmitter, self._receiver, None)

    def receive(self, margins_db: Mapping[int, tuple[float, str]]) -> None:
        """Take the strongest station on each channel, with its margin over the squelch."""
        for channel in range(SHUNTING_CHANNEL):
            dbm = SQUELCH_DBM + margins_db[channel][0] if channel in margins_db else FLOOR_DBM
            self.board.set(f"f{channel + 1}_dbm", float(max(dbm // 1, FLOOR_DBM)))
        margin_db, station = margins_db.get(self.channel, (-1, ""))
        heard = station if margin_db >= 0 else None
        if heard != self._station:
            for name in filter(None, (self._station, heard)):
                self._stations[name].set(0 if name == heard else None)
            self._station = heard
        self._hiss.background("noise", radio.hiss_db(margin_db) if heard else None)

    def _route(self) -> None:
        outputs = self.board.outputs
        self._microphone.set(0 if outputs["microphone"] else None)
        self._speaker.set(None if outputs["speaker_mute"] else 0)
        self.on_change()
