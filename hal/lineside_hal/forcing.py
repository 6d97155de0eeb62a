"""Outputs that a tester drives by hand, while the controllers are stopped."""

from collections.abc import Mapping

from lineside_hal.image import Image, Output, Toggler
from lineside_hal.ports import Nanos


def _is_forced() -> bool:
    """Stands among the proofs of a forced output, so that nothing claims it to be safe."""
    return False


class ForcedOutputs:
    """Keeps an image's outputs at the `wanted` values, and makes each safe again when it is no longer wanted.

    A heartbeat that is wanted at 1 is renewed in each cycle, so it lapses by itself if the loop stops.
    """

    def __init__(self, image: Image) -> None:
        self._image = image
        self.wanted: Mapping[str, float] = {}
        self.due: Nanos | None = None
        """When a forced heartbeat next needs a cycle."""
        self._driven: dict[str, Output | Toggler] = {}

    def commit(self, now: Nanos) -> None:
        """Drive what is wanted. Call it in each cycle of maintenance, and in no other."""
        if not (self.wanted or self._driven):
            return
        for name in self._driven.keys() - self.wanted.keys():
            self._release(name)
        self.resume(self.wanted)
        for name, port in self._driven.items():
            if isinstance(port, Output):
                port.set(self.wanted[name])
            elif self.wanted[name]:
                port.renew()
        self.due = self._image.commit(now)

    def resume(self, wanted: Mapping[str, float]) -> None:
        """Count those outputs as forced, but drive nothing yet. A replay may begin inside a force."""
        self.wanted = wanted
        for name in wanted:
            if name not in self._driven and isinstance(port := self._image.ports.get(name), Output | Toggler):
                port.proofs.append(_is_forced)
                self._driven[name] = port

    def drop(self) -> None:
        """Make every forced output safe at once."""
        self.wanted, self.due = {}, None
        for name in list(self._driven):
            self._release(name)

    def _release(self, name: str) -> None:
        port = self._driven.pop(name)
        port.make_safe()
        port.proofs.remove(_is_forced)
