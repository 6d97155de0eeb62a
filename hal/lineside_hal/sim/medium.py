"""An audio network as a plant describes it: nodes, and links with gains. Only a bridge may close a loop.

`AudioMedium` sends samples through it and `EventMedium` sends powers. A plant cannot tell which.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Literal, Protocol, TypeAlias

from lineside_hal.dsp.levels import to_power
from lineside_hal.dsp.listener import Post
from lineside_hal.ports import Fsk, Signal

Background: TypeAlias = Literal["noise", "speech"]


class Source(Protocol):
    """Something that sounds into a node. Tones and frames leave it at the nominal level."""

    def key(self, hz: float, on: bool) -> None: ...

    def send(self, fsk: Fsk, data: bytes) -> None: ...

    def cancel(self) -> None: ...

    def background(self, kind: Background, db: float | None) -> None: ...


@dataclass(eq=False)
class Node:
    """A point that carries the sum of its links and its source."""

    name: str
    links: list["Link"] = field(default_factory=list)
    echoes: "Node | None" = None
    """It carries what that node did a block ago."""

    def gains(self) -> dict["Node", float]:
        """The gain to here from each node that now reaches it, by the best way."""
        found, waiting = dict[Node, float](), [(self, 1.0)]
        while waiting:
            node, gain = waiting.pop()
            # The second test stops a loop whose gain is above 1.
            if found.get(node, 0) < gain < 1e6:
                found[node] = gain
                waiting += ((link.origin, gain * link.gain) for link in node.links if link.gain)
                if node.echoes is not None:
                    waiting.append((node.echoes, gain))
        return found


@dataclass(eq=False)
class Link:
    """A path into a node from another, with a gain."""

    origin: Node
    gain: float
    """As a ratio of powers. It is 0 when the link is open."""
    _changing: Callable[[], None]

    def set(self, gain_db: float | None) -> None:
        """Change the gain. None opens the link."""
        gain = 0.0 if gain_db is None else to_power(gain_db)
        if gain != self.gain:
            self._changing()
            self.gain = gain


class Medium(ABC):
    """An audio network.

    Describe the whole network before time starts. Gains and sources may change afterwards.
    """

    def __init__(self) -> None:
        self._nodes: list[Node] = []

    def node(self, name: str) -> Node:
        self._nodes.append(Node(name))
        return self._nodes[-1]

    def link(self, origin: Node, to: Node, gain_db: float | None = 0) -> Link:
        gain = 0.0 if gain_db is None else to_power(gain_db)
        to.links.append(Link(origin, gain, lambda: self._changing(to)))
        return to.links[-1]

    def bridge(self, origin: Node, to: Node) -> Link:
        """An open link that delays by one block, and so may lead back upstream."""
        delayed = self.node(f"{origin.name}.delayed")
        delayed.echoes = origin
        self._delay(origin, delayed)
        return self.link(delayed, to, None)

    @abstractmethod
    def source(self, node: Node) -> Source:
        """Return the node's one source."""

    @abstractmethod
    def listen(self, node: Node, signal: Signal, post: Post) -> None:
        """Give `post` what the signal means at that node, as a `Listener` does."""

    @abstractmethod
    def _delay(self, origin: Node, delayed: Node) -> None: ...

    @abstractmethod
    def _changing(self, node: Node) -> None:
        """What the node carries is about to change."""

    def _in_flow_order(self) -> list[Node]:
        graph = {node: [link.origin for link in node.links] for node in self._nodes}
        return list(TopologicalSorter(graph).static_order())
