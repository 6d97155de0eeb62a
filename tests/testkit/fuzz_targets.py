"""What `make fuzz` feeds: each parser that we wrote, with the refusals that it may give and a few seeds.

A target goes past any checksum or signature, since no fuzzer would guess one.
"""

import atexit
import io
import json
import lzma
import re
import struct
import tarfile
import tempfile
import zlib
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import soundfile

from lineside_boards.board_file import dump_board, parse_board
from lineside_boards.boot import bundle
from lineside_boards.catalogue import shipped_boards
from lineside_boards.maintenance.links import doip, serial_line
from lineside_boards.options.link import parse_link
from lineside_boards.options.telemetry import parse_broker
from lineside_boards.reading import InputError, read_table
from lineside_boards.reading.key import parse_key
from lineside_boards.reading.toml import parse_setting
from lineside_boards.recorder import chunks
from lineside_boards.recorder.reading import Recording
from lineside_firmware.blocks import VitalLink, vital_link
from lineside_firmware.cbtc import messages as cbtc
from lineside_firmware.cbtc.radio import cycle, frames
from lineside_firmware.gsmr.cab import replies, status
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_firmware.train_detection import interlocking
from lineside_firmware.train_detection import messages as track
from lineside_firmware.tren_tierra import messages as supervision
from lineside_firmware.tren_tierra.service import Assembler
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.payloads import can_frame
from lineside_hil.campaign.ledger import NAME, Ledger
from lineside_hil.rig import Rig
from lineside_hil.rigs.drive import Drive
from lineside_hil.scenario import load_scenario, shipped_scenarios
from lineside_hil.systems.autopilot.planning.plan import load_plan
from lineside_hil.systems.autopilot.planning.timetable import parse_time
from lineside_hil.systems.cbtc.line_file import load_line as load_cbtc_line
from lineside_hil.systems.gsmr.planning.kilometres import parse_km
from lineside_hil.systems.gsmr.planning.line_file import load_line as load_gsmr_line
from lineside_tools.audio.audio_file import AudioFile
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.split import split as split_audio
from lineside_tools.console.fleet import Fleet
from lineside_tools.console.history import History
from lineside_tools.systems.tren_tierra.planner.survey import load_survey
from testkit.controller_bench import Bench
from testkit.maintenance.uds_server import Bed
from testkit.manual_commands import BLOCK
from testkit.paths import ROOT

TARGETS = {}
"""Each takes bytes, and has `seeds`, a function that gives some good ones."""


def target(*seeds):
    """A seed is bytes, or a function that gives several."""

    def register(function):
        function.seeds = lambda: [each for seed in seeds for each in (seed() if callable(seed) else [seed])]
        TARGETS[function.__name__.replace("_", "-")] = function
        return function

    return register


def in_the_manual(*names):
    def bodies():
        blocks = (
            each for path in sorted(ROOT.glob("docs/**/*.md")) for each in BLOCK.findall(path.read_text())
        )
        return [body.encode() for _, name, body in blocks if name in names]

    return bodies


def files(*paths):
    return lambda: [Path(path).read_bytes() for path in paths]


@cache
def _folder():
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    return folder


def saved(data, name="input.toml"):
    (path := Path(_folder().name, name)).write_bytes(data)
    return path


def pieces(data):
    return data.split(b"\xfe\xfe")[:12]


@target(b"a;b\r\n1,5;2.000\r\n", "Title\n\nA,B\n1e3,\u22122\n".encode("utf-16"))
def table(data):
    with suppress(InputError):
        for row in read_table(saved(data, "input.csv"), ["a"], ["b"]):
            assert row.number("a").is_finite()


@target(in_the_manual("too-fast.csv"), b"t_ms,signal,value\n1,bus,123#C0\n2,count,3\n")
def stimulus(data):
    for controller in ("dynamic-safety", "echo"):
        with suppress(InputError):
            Drive(controller, saved(data, "input.csv"), {})


@target(files(*(shipped_boards()[name] for name in ("bring-up", "ald", "power-unit", "track-head"))))
def board_file(data):
    try:
        board = parse_board(data.decode("latin-1"), "board")
    except InputError:
        return
    assert parse_board(dump_board(board), "board").specs() == board.specs()


@target(files(*(shipped_scenarios()[name] for name in ("one-post", "fmea-track", "fmea-band"))))
def scenario(data):
    with suppress(InputError):
        load_scenario(saved(data))


@target(in_the_manual("spur.toml"))
def metro_line(data):
    with suppress(InputError):
        load_plan(saved(data))


@target(in_the_manual("shuttle.toml"))
def cbtc_line(data):
    with suppress(InputError):
        assert load_cbtc_line(saved(data)).graph


@target(in_the_manual("line.csv"))
def gsmr_sheet(data):
    with suppress(InputError):
        load_gsmr_line(saved(data, "input.csv"))


@target(in_the_manual("coast.toml"))
def band_survey(data):
    with suppress(InputError):
        load_survey(saved(data))


@target(
    b"tcp:[::1]:13400", b"can:can0,address=3", b"mqtts://host:8883", b"12+345", b"2:30", b"a.b=[1]", b"1#FF"
)
def words(data):
    text = data.decode(errors="replace")
    for parse in (parse_link, partial(parse_link, listening=True), parse_setting, parse_key, parse_time):
        with suppress(InputError):
            parse(text)
    # These serve a validator or a caller that words the refusal.
    for parse in (parse_broker, parse_km, can_frame):
        with suppress(ValueError):
            parse(text)


_ABOUT = {"type": "t", "version": "1", "python": ">=3", "requires": [], "requires_for_devices": []}


def _archives():
    with tarfile.open(fileobj=(raw := io.BytesIO()), mode="w") as tar:
        for name in (bundle.BOARD_FILE, "a/b.py"):
            tar.addfile(tarfile.TarInfo(name))
    return [raw.getvalue()[:1536], bundle.seal(_ABOUT, b"x", bytes)]


@target(_archives)
def firmware_bundle(data):
    if not data.startswith(bundle.MAGIC):
        # A tar header has a checksum of its own.
        blocks = [data[at : at + 512].ljust(512, b"\0") for at in range(0, len(data), 512)]
        sums = (b"%06o\0 " % sum(each[:148] + b" " * 8 + each[156:]) for each in blocks)
        raw = b"".join(each[:148] + total + each[156:] for each, total in zip(blocks, sums, strict=True))
        data = bundle.seal(_ABOUT, lzma.compress(raw, preset=0), lambda signed: b"signature")
    with suppress(RefusedError):
        for name in bundle.read_files(data):
            assert not name.startswith("/")
            assert ".." not in name.split("/")


def _chunks():
    found = chunks.unpack((ROOT / "tests/boards/recorder/format-1.rec").read_bytes())
    texts = [json.dumps([each.segment, each.number, each.records[:8]]).encode() for each in found]
    return [b"\xfe\xfe".join(texts[:6])]


@target(_chunks)
def recording(data):
    assert all(isinstance(each, chunks.Chunk | chunks.Unreadable) for each in chunks.unpack(data))
    with suppress(InputError):
        for segment in Recording(b"".join(chunks.framed(zlib.compress(x)) for x in pieces(data))).segments:
            list(segment.steps())


@cache
def _audio_files():
    def encoded(kind):
        soundfile.write(file := io.BytesIO(), 0.1 * np.sin(np.arange(300)), 8000, format=kind)
        return file.getvalue()

    return [encoded(kind) for kind in ("WAV", "RF64", "W64", "AIFF", "AU", "CAF", "FLAC", "OGG", "MP3")]


@target(_audio_files)
def audio(data):
    places = [0, *(part.next_at for part in split_audio(FileBytes(io.BytesIO(data))))]
    assert places == sorted(places)
    with suppress(InputError):
        file = AudioFile(saved(data, "input"))
        for chunk in file.chunks():
            assert chunk.shape[1] == file.channels
            assert np.isfinite(chunk).all()


@target(b'{"format": 1, "fingerprint": "f"}\n["key", {"ended_s": 1}]')
def campaign_runs(data):
    folder = saved(data, NAME).parent
    with suppress(InputError):
        with closing(Ledger(folder, "f")) as ledger:
            ledger.add("new", 1)
        with closing(Ledger(folder, "f")) as again:
            assert again.entries.keys() == ledger.entries.keys()


@target(serial_line.encode(1, False, 7, b"\x22\xc0\xdb"), doip.frame(doip.Payload.MESSAGE, b"\0\1\0\2\x3e\0"))
def link_framing(data):
    split = serial_line.Decoder()
    assert split.feed(data[:9]) + split.feed(data[9:]) == serial_line.Decoder().feed(data)
    message = data[: serial_line.FRAGMENT_BYTES * 16]
    fragments = serial_line.Decoder().feed(serial_line.encode(1, True, 2, message))
    assert b"".join(each.data for each in fragments) == message
    with suppress(ConnectionError):
        doip.read(SimpleNamespace(recv=io.BytesIO(data).read))


@target(*map(bytes.fromhex, ("220101", "31010203", "380100014100010404FEFE360141FEFE37", "190208", "3E00")))
def uds(data):
    bed = Bed()
    bed.unlock()
    for request in filter(None, pieces(data)):
        bed.ask(request)


@target(
    b'\r\n+CMT: "81",,"t",129,4,0,0,"c",145,2\r\nhi\r\n> ',
    b'+CREG: 1,1\r\n+CSQ: 9,99\r\n+CLCC: 1,0,0,0,0,"1200",129,,3\r\n+CALCC: 299,"1",17,0,0,0,0\r\nOK\r\n',
)
def modem_replies(data):
    whole, split = replies.Splitter().feed(data), replies.Splitter()
    # A line that never ends is cut, and where depends on what has come so far.
    if len(data) <= replies.MAX_LINE:
        assert [each for byte in data for each in split.feed(bytes((byte,)))] == whole
    status.parse(each for each in whole if isinstance(each, str))


@target(bytes.fromhex("12345604"), bytes.fromhex("A0400000"))
def telegrams(data):
    assemble = Assembler()
    for address, code in struct.iter_unpack("3sB", data[: len(data) // 4 * 4]):
        frame = Telegram(address.hex().upper(), code).to_frame()
        assemble(frame)
        if message := supervision.from_frame(frame):
            assert supervision.from_frame(supervision.to_frame(message)) == message
    Telegram.from_frame(data)


@target(bytes((cbtc.VERSION,)) + bytes(30), frames.wrap(b"a message"), track.Order().pack())
def vital_messages(data):
    for read in (cbtc.read_report, cbtc.read_answer):
        if message := read(data):
            assert read(message.pack()) is not None
    assert frames.unwrap([wrapped := frames.wrap(data[:200])], 0, len(wrapped) // frames.FRAME_BYTES) == (
        data[:200] or None
    )
    if poll := cycle.read_poll([frames.encode(data[:200]), data[:200]]):
        poll.message_for(0, [data[:200]])
    for kind in (track.Order, track.Report):
        with suppress(ValueError):
            kind.unpack(data)
    frame = interlocking._sealed(1, data[:4].ljust(4), len(data))
    interlocking.read_demand(frame), interlocking.read_status(frame)


_HEADER = struct.pack(">BII16sQq16sqq", 1, 2, 1, b"session", 1, 0, struct.pack(">Qq", 1, 0), 0, 0)


@target(_HEADER + b"data")
def vital_datagrams(data):
    """Only what is signed gets through, and even that is never trusted for longer than the timeout."""
    key = SimpleNamespace(value=1, sign=lambda body: zlib.crc32(body).to_bytes(4) * 8)
    port = SimpleNamespace(received=[], send=lambda datagram: None)
    link = VitalLink(port, key, own=1, peer=2, timeout_ns=1000, now=0)
    for now, body in enumerate(pieces(data)):
        mac = key.sign(body)[: vital_link.MAC_BYTES]
        port.received = [body + bytes((mac[0] ^ 1,)) + mac[1:]]
        assert link.receive(now) == []
        port.received = [body + mac]
        assert all(now - 1000 < each.sent_after <= now for each in link.receive(now))
        assert link.expires_at <= now + 1000
        link.send(b"", now)


_STATE = {
    "run": "r",
    "time": 1,
    "state": "running",
    "timing": {"period_ms": 1, "overrun_ms": 1},
    "values": {},
}


@target(b"b/state " + json.dumps({"format": 1, **_STATE}).encode(), b'b/status {"format":1,"online":false}')
def telemetry(data):
    with closing(History(":memory:")) as history:
        fleet = Fleet(history)
        for message in pieces(data):
            topic, _, payload = message.partition(b" ")
            fleet.take(topic.decode(errors="replace"), payload, False)
        fleet.tend(), fleet.picture()


@target(b"status\rhelp\rcall band1 123456\rmessage band1 123456 04\rtext 123456 hola\rset post 3\r")
def radio_terminals(data):
    for kind, port in (("central-post", "console"), ("supervision-unit", "terminal"), ("mobile", "console")):
        bench = Bench(kind).at(1)
        bench.board.put(port, data)
        bench.at(2)


@cache
def _railways():
    rigs = {"cbtc": Rig("cbtc"), "gsmr": Rig("gsmr", train=[{"name": "t", "km": 3}])}
    rigs["track"] = Rig("train-detection", section=[{}, {}])
    for rig, until_s in zip(rigs.values(), (8, 8, 1), strict=True):
        rig.run(until_s)
    return rigs


@target(
    b"block t1 400 500\nlimit t1 1 2 30\nlift t1 400 500",
    b"clock 10:00:00\nroute s1-e:s2-e\nhold 1\ninject 1 main",
    b"merge s1 s2\nsplit s1\nkind s1 impulse\nreset s1\nsimulate s2 occupied\nstatus",
    b"call 1200\nend\nregister 4071\ntext 1200 hola\ngroup 200\ndata 1500 4800\nforward busy 1200",
)
def operator_commands(data):
    """The railways stand from one input to the next, so a finding may need those before it."""
    cbtc_rig, gsmr_rig, track_rig = _railways().values()
    for line in re.split("[\r\n]", data.decode(errors="replace"))[:8]:
        cbtc_rig.act("operate", "ats", text=line[:80] or "status")
        gsmr_rig.act("driver", "t", text=line[:80] or "status")
        track_rig.act("maintain", "unit1", text=line[:80] or "status")
    for rig in _railways().values():
        rig.run(rig.now_s + 0.002)
        assert rig.events("exception") == []
        rig._world.trace.events.clear()
