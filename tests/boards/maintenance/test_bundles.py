"""What a board refuses. The tester's own checks are left out here, so each refusal is the board's."""

import io
import json
import lzma
import random
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import read_board
from lineside_boards.boot import bundle
from lineside_boards.boot.home import Home
from lineside_boards.maintenance.signing import check_signature
from lineside_firmware.maintenance.protocol import RefusedError, Routine
from lineside_tools.bench import changing
from lineside_tools.bundles import building, keys
from testkit.failing_disks import files_in
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct, running
from testkit.paths import ROOT


def with_entry(site, name, kind=tarfile.REGTYPE, size=0, **fields):
    """Properly signed, as by a build machine that has gone wrong."""
    with tarfile.open(fileobj=(raw := io.BytesIO()), mode="w") as tar:
        for each in (tarfile.TarInfo("board.toml"), entry := tarfile.TarInfo(name)):
            entry.type, entry.size, entry.linkname = kind, size, fields.get("to", "")
            tar.addfile(each, io.BytesIO(bytes(size)))
    about = bundle.read_head(site.stub("3")).manifest._asdict()
    return bundle.seal(about, lzma.compress(raw.getvalue(), preset=0), site.sign)


def announcing(site, size):
    head = bundle.read_head(site.stub("3"))
    signed = head.signed.replace(b'"size": %d' % head.manifest.size, b'"size": %d' % size)
    return signed + bundle.base64.b64encode(site.sign(signed)) + b"\n"


BAD = {
    "unsigned": (lambda site: site.stub("3", sign=lambda _: b""), "is not signed"),
    "foreign": (lambda site: site.stub("3", sign=Ed25519PrivateKey.generate().sign), "another site's key"),
    "manifest": (lambda site: site.stub("3").replace(b'"3"', b'"4"', 1), "has been altered"),
    "contents": (lambda site: site.stub("3")[:-1] + b"?", "do not match its checksum"),
    "type": (lambda site: site.stub("3", type="ald"), "for the type ald, and this board is echo"),
    "older": (lambda site: site.stub("1.10"), "1.10 is older than the board's 2; give --downgrade"),
    "python": (lambda site: site.stub("3", python=">=4"), "needs Python >=4"),
    "library": (lambda site: site.stub("3", requires=["numpy>=99"]), "needs numpy>=99, and the board has 2"),
    "no library": (lambda site: site.stub("3", requires=["nonesuch"]), "nonesuch, and the board has none"),
    "large": (lambda site: announcing(site, 9 << 20), "too large"),
    "bomb": (lambda site: with_entry(site, "zeros", size=33 << 20), "unpacks to over 32 MiB"),
    "parent": (lambda site: with_entry(site, "../../escaped"), "not a plain one inside its slot"),
    "hidden parent": (lambda site: with_entry(site, "a/../../unit"), "not a plain one"),
    "absolute": (lambda site: with_entry(site, "/escaped"), "not a plain one"),
    "backslash": (lambda site: with_entry(site, "..\\escaped"), "not a plain one"),
    "symlink": (lambda site: with_entry(site, "a", tarfile.SYMTYPE, to=".."), "is a link"),
    "hard link": (lambda site: with_entry(site, "a", tarfile.LNKTYPE, to="../unit"), "is a link"),
    "twice": (lambda site: with_entry(site, "board.toml"), "twice"),
    "through a file": (lambda site: with_entry(site, "board.toml/a"), "as a file and as a folder"),
}


@pytest.fixture
def board(home, site):
    for version in "12":
        Direct(home, site.key).flash(site.stub(version))
    return Direct(home, site.key)


def stored(home):
    return {path: data for path, data in files_in(home.folder).items() if path.parts[0] != "recorder"}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_bundle_is_refused_before_anything_changes(name, board, home, site, mocker, tmp_path):
    make, cause = BAD[name]
    data, before = make(site), stored(home)
    head = mocker.Mock(text=b"\n".join(data.split(b"\n")[:3]) + b"\n")
    mocker.patch("lineside_tools.bench.changing.bundle").read_head.return_value = head
    with pytest.raises(RefusedError, match=cause):
        board.flash(data)
    assert stored(home) == before
    assert not list(tmp_path.parent.rglob("escaped"))


def test_the_bundle_that_arrives_is_checked_and_not_only_the_one_that_was_offered(board, home, site):
    good, swapped = site.stub("3"), site.stub("3", sign=Ed25519PrivateKey.generate().sign)
    board.unlocked(board.tester.run, Routine.OFFER, head=bundle.read_head(good).text.decode())
    board.unlocked(board.tester.write, "bundle", swapped, False, lambda done: None)
    with pytest.raises(RefusedError, match="another site's key"):
        board.unlocked(board.tester.run, Routine.INSTALL)
    assert running(home)[0] == "2"


def test_a_downgrade_goes_through_with_its_flag_and_slots_alternate(board, site):
    slots = [board.flash(site.stub(version), downgrade=True)["slot"] for version in ("1.10", "1.9", "1.9.1")]
    assert slots == ["a", "b", "a"]
    assert board.flash(site.stub("1.10"))["version"] == "1.10"


def test_what_only_devices_need_is_not_asked_of_the_simulator(board, site):
    assert board.flash(site.stub("3", requires_for_devices=["nonesuch"]))["version"] == "3"


def test_a_transfer_resumes_only_from_bytes_that_are_right(board, home, site):
    for version, there, expected in (("3", lambda data: data[:300], 300), ("4", lambda data: bytes(300), 0)):
        filler = {"filler": random.Random(version).randbytes(3000)}  # So that a patch would save too little.
        home.incoming.write_bytes(there(data := site.stub(version, files=filler)))
        changing.flash(board.tester, site.key, data, (sent := []).append)
        assert (sent[0], running(home)[0]) == (expected, version)


@given(st.data())
def test_no_change_to_a_bundles_bytes_goes_unnoticed(site, data):
    good = site.stub("1")
    at = data.draw(st.integers(0, len(good)))
    bad = good[:at] + data.draw(st.binary(max_size=3)) + good[at + data.draw(st.integers(0, 3)) :]
    try:
        check_signature(head := bundle.read_head(bad), keys.public_key(site.folder))
        # Base64 has spare bits, so a signature has more than one spelling.
        assert (head[:3], bundle.read_files(bad)) == (bundle.read_head(good)[:3], bundle.read_files(good))
    except RefusedError:
        assert bad != good


def test_keygen_never_overwrites_and_keeps_secrets_private(cli, refuses):
    assert cli("bundle", "keygen", "k").status == 0
    before = {path.name: (path.read_bytes(), path.stat().st_mode & 0o077) for path in Path("k").iterdir()}
    assert before["site.key"][1] == before["signing.key"][1] == 0
    refuses(["bundle", "keygen", "k"], "already exists")
    assert Path("k/site.key").read_bytes() == before["site.key"][0]
    cli("bundle", "keygen", "other")
    assert Path("other/site.key").read_bytes() != before["site.key"][0]


def test_a_bundle_says_what_it_is_and_builds_the_same_from_a_clone(cli, site):
    cli("init", "control-unit", file := Path("unit.toml"))
    file.write_text(file.read_text().replace('"add-on"', '"default"'))
    options = [file, "--version", "2.1", "--keys", site.folder]
    assert cli("bundle", "build", *options).status == 0
    assert cli("bundle", "build", *options, "--source", ROOT, "-o", "clone.bundle").status == 0
    first, second = (Path(name).read_bytes() for name in ("control-unit-2.1.bundle", "clone.bundle"))
    assert bundle.read_files(first) == bundle.read_files(second)
    shown = json.loads(cli("bundle", "show", "clone.bundle", "--keys", site.folder, "--json").out)
    assert (shown["type"], shown["version"], shown["signature"]) == ("control-unit", "2.1", "good")
    assert "pydantic>=2.7" in shown["requires"]
    assert (
        shown["requires_for_devices"]
        == bundle.read_head(first).manifest.requires_for_devices
        == ["pyalsaaudio>=0.11"]
    )


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("bundle build ald --version 1", "this needs signing.key"),
        ("bundle build ald --version v1 --keys KEYS", "allowed: up to three numbers"),
        ("bundle build ald --version 1 --keys KEYS --source .", "is not a clone"),
        ("bundle build ald --version 1 --keys bad", "not an Ed25519 private key"),
        ("bundle build ald --version 1 --keys bad/site.key", "takes the folder"),
        ("maintenance on --keys bad", "64 random hex digits"),
        ("maintenance of", "did you mean 'off'?"),
        ("flash bad/site.key", "is not a bundle"),
        ("flash missing.bundle", "cannot be read"),
        ("bundle provision ald --keys KEYS --root r --listen tcp:0.0.0.0", "only the board file"),
        ("bundle provision ald --keys KEYS --root r --serial ñ", "--serial is"),
        ("run ald --backend sim --listen tcp:192.0.2.1:5", "is not loopback"),
        ("bundle provision fixed-post --keys KEYS --root r --listen /dev/serial0", "already used by rs232"),
        ("run fixed-post --listen /dev/serial0", "link /dev/serial0 is already used by rs232"),
        ("run --backend sim", "BOARD is missing"),
        ("run --backend sim --home bad", "is not a board's home"),
        ("run ald --backend sim --home bad --keys KEYS", "holds other files"),
        ("run ald --backend sim --home new", "this needs site.key"),
        ("run ald --backend sim --listen pty:bad/site.key", "already exists"),
        ("monitor --link udp:x", "Allowed: tcp, serial, can"),
        ("monitor --link serial:x,bud=9600", "did you mean 'baud'?"),
        ("monitor --wait nan", "--wait is nan"),
        ("discover --link serial:./missing --wait 0", "cannot be used"),
        ("selftest -o record.doc", ".html or .json"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(refuses, site, args, cause):
    Path("bad").mkdir()
    for name in ("site.key", "signing.key"):
        Path("bad", name).write_text("0" * 64)
    refuses([site.folder if arg == "KEYS" else arg for arg in args.split()], cause)
    assert [str(path) for path in Path().iterdir()] == ["bad"]


def test_flash_refuses_a_damaged_file_without_troubling_the_board(cli, site):
    for data, cause in (
        (site.stub("1")[:-5], "cut short, by 5"),
        (site.stub("1").replace(b"\n", b"\r\n"), "as text"),
    ):
        Path("b").write_bytes(data)
        ran = cli("flash", "b", "--link", "serial:./none")
        assert (ran.status, cause in ran.err) == (1, True)


def test_provisioning_again_changes_the_keys_and_keeps_the_rest(cli, refuses, site):
    Path("echo.toml").write_text(ECHO)
    ran = cli("bundle", "provision", "echo.toml", "--keys", site.folder, "--root", "r", "--address", 7)
    unit = Path("r/etc/systemd/system/lineside.service").read_text()
    assert '"lineside_tools.launch" "/var/lib/lineside"\n' in unit
    assert "StateDirectory=lineside\n" in unit
    assert Path("r/etc/systemd/system/multi-user.target.wants/lineside.service").is_symlink()
    home = Home(Path("r/var/lib/lineside"))
    assert f"echo {home.unit().serial} is provisioned, at address 7" in ran.out
    assert (home.folder.stat().st_mode & 0o077, running(home), home.held) == (0, None, True)
    assert b"PRIVATE" not in b"".join(files_in(home.folder).values())
    Direct(home, site.key).flash(site.stub("1"))
    before = home.unit()
    cli("bundle", "keygen", "new")
    refuses(["bundle", "provision", "ald", "--keys", "new", "--root", "r"], "holds a board of the type echo")
    assert cli("bundle", "provision", "echo.toml", "--keys", "new", "--root", "r").status == 0
    assert (home.unit().serial, home.unit().address, running(home)[0]) == (before.serial, 7, "1")
    with pytest.raises(RefusedError, match="not this board's site key"):
        Direct(home, site.key).flash(site.stub("2"))


@pytest.mark.parametrize(
    ("name", "is_needed"), [("control-unit", False), ("interlocking", False), ("carborne", True)]
)
def test_only_the_boards_that_import_a_systems_library_require_it(name, is_needed):
    data = building.build(*read_board(name), "1", lambda _: bytes(64))
    assert any("reedsolo" in each for each in bundle.read_head(data).manifest.requires) == is_needed
    program = f"import sys, lineside_boards.board_file as b; b.load_board({name!r})"
    program += "; exit('reedsolo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == is_needed
