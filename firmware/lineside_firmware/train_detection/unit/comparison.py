"""Two out of two for one section: one channel compares its own finding with the other's (TD-2)."""

from typing import Annotated, NamedTuple

from lineside_firmware.blocks import TwoOutOfTwo
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event
from lineside_firmware.train_detection.interlocking import State
from lineside_hal.ports import SECOND, Nanos

DISAGREEMENT_NS = 5 * SECOND
"""The channels may differ for a moment at any change. A difference that lasts this long is a fault."""

CHANNELS_DISAGREE = alarm(
    "channels-disagree",
    code=0x300003,
    priority=Priority.HIGH,
    title=Phrase("The channels disagree", "Discrepancia entre canales"),
    ended_by="channels-agree",
)
CHANNELS_AGREE = event("channels-agree")

_TROUBLE_STATES = (State.FAILED, State.DISTURBED)
"""The worse is first."""


class Finding(NamedTuple):
    """What one channel has found for one section."""

    state: State
    span_digest: bytes


class Comparison(Part):
    """Gives a section's state from both channels' findings, and logs a difference that lasts."""

    _vote: Annotated[TwoOutOfTwo[Finding], Kept("vote")]
    _is_disagreement_logged: Annotated[bool, Kept("is_disagreement_logged")]

    def __init__(self, log: Log) -> None:
        self.log = log
        self._vote = TwoOutOfTwo(_never_wake, Finding(State.OCCUPIED, b""))
        self._is_disagreement_logged = False

    def state(self, own: Finding, other: Finding, now: Nanos) -> State:
        voted = self._vote(own, other, now)
        if own == other and self._is_disagreement_logged:
            self._is_disagreement_logged = False
            self._agreed(voted.state)
        elif self._vote.discord_ns(now) >= DISAGREEMENT_NS and not self._is_disagreement_logged:
            self._is_disagreement_logged = True
            if own.span_digest == other.span_digest:
                self._states_differ(own.state, other.state)
            else:
                self._commands_differ()
        # Either channel alone may ask for a maintainer.
        for trouble in _TROUBLE_STATES:
            if trouble is own.state or trouble is other.state:
                return trouble
        return voted.state

    @CHANNELS_DISAGREE
    def _states_differ(self, state: State, other_state: State) -> str:
        """The two channels have found different states for a section for 5 s."""
        return f"it is {state}, but the other channel finds it {other_state}"

    @CHANNELS_DISAGREE
    def _commands_differ(self) -> str:
        """The two channels have had different commands for a section for 5 s."""
        return "the channels have not been given the same commands"

    @CHANNELS_AGREE
    def _agreed(self, state: State) -> str:
        """The two channels agree again about a section."""
        return f"both channels find it {state}"


def _never_wake(due: Nanos) -> None:
    """Do nothing. A vote with no grace has no deadline."""
