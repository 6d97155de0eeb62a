"""A line that has been checked, with the tables that follow from it."""

import hashlib
import json
import zlib
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import islice
from typing import Self

from pydantic import model_validator

from lineside_firmware.cbtc.line import fit, signalling_rules
from lineside_firmware.cbtc.line.graph import Graph
from lineside_firmware.cbtc.line.parts import Parts
from lineside_firmware.cbtc.line.routes import Routes

_MAX_PROBLEMS = 20
_MAX_JSON_BYTES = 1 << 20
_FINGERPRINT_BYTES = 4


class Line(Parts):
    """A whole line whose entries fit together. The default has no track, so it authorises nothing."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for stage in self._stages() if self.model_dump(exclude_defaults=True) else ():
            if problems := list(islice(stage, _MAX_PROBLEMS)):
                raise ValueError("\n".join(problems))
        return self

    def _stages(self) -> Iterator[Iterator[str]]:
        """Yield the problems of each stage of checking. A stage needs the one before to have found none."""
        yield fit.problems(self)
        yield signalling_rules.problems_of_places(self.graph)
        yield signalling_rules.problems_of_routes(self.routes)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.graph)

    @cached_property
    def fingerprint(self) -> int:
        """A number that stands for all of the line but its description and its services.

        Messages name things by number, so boards whose lines differ must not believe each other.
        """
        return _fingerprint(self._vital_part)

    @cached_property
    def packed(self) -> bytes:
        """The line as the ground sends it to a train."""
        return zlib.compress(self._vital_part, zlib.Z_BEST_COMPRESSION)

    @cached_property
    def _vital_part(self) -> bytes:
        keys = self.model_dump(exclude={"description", "service"}, exclude_none=True)
        # A default of 86 and a given 86.0 must read the same.
        keys = json.loads(
            json.dumps(keys), parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x
        )
        return json.dumps(keys, sort_keys=True, separators=(",", ":")).encode()


def fingerprint_of(packed: bytes) -> int | None:
    """Return the fingerprint of a packed line, or None if it is damaged."""
    try:
        return _fingerprint(zlib.decompressobj().decompress(packed, _MAX_JSON_BYTES))
    except zlib.error:
        return None


@lru_cache(maxsize=2)
def unpack(packed: bytes) -> Graph:
    """Return the graph of a packed line, whose fingerprint the caller has checked.

    If this overruns a cycle, the cache lets the next cycle through.
    """
    return Graph(Parts.model_validate(json.loads(zlib.decompress(packed))))


def _fingerprint(text: bytes) -> int:
    return int.from_bytes(hashlib.sha256(text).digest()[:_FINGERPRINT_BYTES])
