"""What anyone may read from a board."""

import json
import math
import secrets
import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import Any

from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle
from lineside_boards.boot.slots import Setup
from lineside_boards.maintenance import patches, settings
from lineside_boards.maintenance.examining import Examining
from lineside_boards.maintenance.integrity import may_enter_service
from lineside_boards.maintenance.parts import Parts
from lineside_boards.maintenance.selftest import self_test
from lineside_boards.maintenance.wired_ports import wired_ports
from lineside_firmware.maintenance.protocol import Did, Nrc, RefusedError, key_id
from lineside_firmware.maintenance.troubles import Entry

_NAME_BYTES, _LONG_BYTES = 32, 64
_RESTARTS_S = 60
"""For unpacking a bundle, and for the start after a rollback."""


class Reads:
    def __init__(self, parts: Parts, examining: Examining) -> None:
        self._parts = parts
        self._examining = examining
        self._ports = list(parts.view.specs.values())
        self._tag = secrets.token_bytes(4)
        self._documents: dict[str, Callable[[], object]] = {
            "about": self._about,
            "status": self._status,
            "settings": self._settings,
            "signature": lambda: {"is_good": may_enter_service(parts)},
            "selftest": self._selftest,
            "wiring": lambda: [each._asdict() for each in wired_ports(parts.board)],
            "recorder": parts.journal.segments,
        }

    def value(self, did: int) -> bytes | None:
        plan = self._parts.plan
        setup = plan.setup or Setup("", "", "", "", "")
        if 0 <= (number := did - Did.FIRST_VALUE) < min(len(self._ports), Did.FIRST_NAME - Did.FIRST_VALUE):
            return struct.pack(">d", self._number(self._ports[number].name))
        if 0 <= (number := did - Did.FIRST_NAME) < min(len(self._ports), Did.FIRST_NAME - Did.FIRST_VALUE):
            return _padded(self._ports[number].name, _LONG_BYTES)
        match did:
            case Did.STATE:
                return _padded(self._parts.state, _NAME_BYTES)
            case Did.TAG:
                return self._tag
            case Did.PORT_COUNT:
                return len(self._ports).to_bytes(2)
            case Did.KEY_ID:
                return self._key_id()
            case Did.FORCE:
                view = self._parts.view
                return json.dumps({"forced": view.forced, "last_end": view.force_end._asdict()}).encode()
            case Did.BUNDLE_SHA256:
                return _padded(setup.sha256, _LONG_BYTES)
            case Did.CONFIG_SHA256:
                return _padded(setup.config and setup.config_sha256, _LONG_BYTES)
            case Did.VERSION:
                return _padded(setup.version, _NAME_BYTES)
            case Did.SERIAL:
                return _padded(plan.unit.serial, _NAME_BYTES)
            case Did.TYPE:
                return _padded(plan.unit.type, _NAME_BYTES)
        return None

    def file(self, name: str) -> bytes:
        if name in self._documents:
            return json.dumps(self._documents[name](), default=str).encode()
        if name in ("config", "bundled-config"):
            return (self._setup().config if name == "config" else self._setup().base).encode()
        if name == patches.DIGESTS:
            return patches.digests(self._parts.running_files())
        if (segment := self._parts.journal.segment(name)) is not None:
            return segment
        raise RefusedError(f"there is no file {name[:60]!r}", Nrc.OUT_OF_RANGE)

    def troubles(self) -> Iterable[Entry]:
        return self._parts.journal.troubles()

    def _setup(self) -> Setup:
        if self._parts.plan.setup is None:
            raise RefusedError("the board is blank; flash a bundle first", Nrc.CONDITIONS)
        return self._parts.plan.setup

    @cached_property
    def _manifest_sha256(self) -> str | None:
        if self._parts.home is not None and (setup := self._parts.plan.setup) is not None:
            with suppress(RefusedError):
                return bundle.read_head(self._parts.store.bundle(setup)).sha256
        return None

    def _key_id(self) -> bytes:
        return key_id(bytes.fromhex(self._parts.unit.site_key))

    def _number(self, name: str) -> float:
        value, choices = self._parts.view.value(name), list(map(str, self._parts.view.specs[name].choices))
        if value in choices:
            return choices.index(value)
        return value if isinstance(value, int | float) else math.nan

    def _about(self) -> dict[str, Any]:
        parts, slots = self._parts, self._parts.slots()
        unit, setup, options = parts.plan.unit, parts.plan.setup, parts.board.maintenance
        return {
            "type": unit.type,
            "serial": unit.serial,
            "name": parts.name,
            "address": unit.address,
            "state": parts.state,
            "held": parts.home is not None and parts.home.held,
            "backend": parts.plan.backend,
            "version": setup and setup.version,
            "slot": setup and setup.slot,
            "bundle_sha256": setup and setup.sha256,
            "config_sha256": setup and setup.config_sha256,
            "trial": slots.trial and slots.trial.what,
            "trial_limit_s": options.start_s + options.trial_s + _RESTARTS_S,
            "outcomes": [asdict(each) for each in slots.outcomes],
            "links": [str(each.link) for each in parts.listeners],
            "tag": self._tag.hex(),
            "manifest_sha256": self._manifest_sha256,
            "signer": parts.unit.signer,
            "key_id": parts.unit.site_key and self._key_id().hex(),
        }

    def _status(self) -> dict[str, Any]:
        view = self._parts.view
        troubles = [
            {
                "code": f"{each.code:06X}",
                "name": each.name,
                "count": each.count,
                "priority": each.priority,
                "active": each.active_texts,
                "last": each.last,
            }
            for each in sorted(self.troubles(), key=lambda each: (not each.active, each.code))
        ]
        ports = [
            {"port": spec.name, "kind": spec.kind.value, "vital": spec.vital, "value": view.value(spec.name)}
            for spec in self._ports
        ]
        status = {"about": self._about(), "timing": view.timing(), "troubles": troubles, "ports": ports}
        return status | {"forced": view.forced}

    def _selftest(self) -> dict[str, Any]:
        checks = [each._asdict() for each in self_test(self._parts, self._examining.verdict())]
        return self._status() | {"checks": checks}

    def _settings(self) -> dict[str, Any]:
        text = self._setup().config
        return settings.effective(parse_board(text, self._parts.plan.unit.type), text)


def _padded(text: str, size: int) -> bytes:
    return text.encode("ascii", "replace")[:size].ljust(size)
