"""Each board's own key, and the rotation of a site's keys."""

import json
import shutil
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.boot import bundle
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Role, Slots
from lineside_boards.maintenance import prepared_seeds, rotation_messages
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.retired_keys import held_unless_signed
from lineside_boards.maintenance.rotation_messages import Exchange, Permit
from lineside_firmware.maintenance.protocol import RefusedError, Routine, answer, board_key
from lineside_firmware.maintenance.server import Session
from lineside_tools.bench.rotating import KeyChange, rotate
from lineside_tools.bundles import keys, permits
from lineside_tools.onboard import provisioning
from testkit.failing_disks import FAULTS, FailingDisk, TracedDisk
from testkit.maintenance.board_processes import ECHO, Site
from testkit.maintenance.in_process_board import Direct

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


def unlocks(board, key, level, session=None):
    """Answer a challenge as the protocol's page describes it, and try a change."""
    session = session or Session("tcp")
    board.tester.fetch("about")

    def ask(request):
        return board.service.handle(session, request, lambda _: None)

    ask(b"\x10\3")
    seed = ask(bytes([0x27, level]))[2:]
    return ask(bytes([0x27, level + 1]) + answer(key, seed))[0] == 0x67


def change_to(new, old, *bundles):
    heads = [bundle.read_head(bundle.signed_again(data, new.sign)) for data in bundles]
    return KeyChange(old.key, new.key, permits.read(new.folder), heads)


@pytest.fixture
def serving(home, site):
    """A board in service with version 2, which has version 1 in its other slot."""
    for version in "12":
        Direct(home, site.key).flash(site.stub(version))
    board = Direct(home, site.key)
    board.unlocked(board.tester.run, Routine.LEAVE)
    return board


def test_nothing_on_a_stolen_board_unlocks_another(home, site, tmp_path):
    stolen = b"".join(path.read_bytes() for path in home.folder.iterdir() if path.is_file())
    assert site.key not in stolen
    assert site.key.hex().encode() not in stolen
    other = Home(tmp_path / "other")
    unit = provisioning.identity(other, "echo", ECHO, site.folder, serial="SN-2")
    provisioning.set_up(other, unit, keys=site.folder)
    its_key = bytes.fromhex(home.unit().site_key)
    assert unlocks(Direct(home, site.key), its_key, level=3)
    for key in (its_key, board_key(its_key, "SN-2")):
        assert [unlocks(Direct(other, site.key), key, level) for level in (1, 3)] == [False, False]
    assert unlocks(Direct(other, site.key), board_key(site.key, "SN-2"), level=3)


def test_the_site_key_itself_unlocks_at_level_1_and_no_answer_serves_twice(home, site):
    board, session = Direct(home, site.key), Session("tcp")
    board.service.handle(session, b"\x10\3", lambda _: None)
    overheard = answer(site.key, board.service.handle(session, b"\x27\1", lambda _: None)[2:])
    assert board.service.handle(session, b"\x27\2" + overheard, lambda _: None) == b"\x67\2"
    board, session = Direct(home, site.key), Session("tcp")
    for request in (b"\x10\3", b"\x27\1"):
        board.service.handle(session, request, lambda _: None)
    assert board.service.handle(session, b"\x27\2" + overheard, lambda _: None) == b"\x7f\x27\x35"
    assert unlocks(board, site.key, level=1)


def test_once_the_prepared_seeds_are_used_up_only_the_boards_key_unlocks(home, site, mocker):
    mocker.patch.object(prepared_seeds, "COUNT", 2)
    provisioning.set_up(home, home.unit(), keys=site.folder)
    board = Direct(home, site.key)
    assert [unlocks(board, site.key, level=1) for _ in range(3)] == [True, True, False]
    assert unlocks(board, board_key(site.key, "SN-1"), level=3)


def test_a_board_that_holds_the_site_key_keeps_it_until_the_keys_are_rotated(home, site, next_site):
    home.set_up(replace(home.unit(), site_key=site.key.hex()))
    provisioning.set_up(home, provisioning.identity(home, "echo", ECHO, site.folder), keys=site.folder)
    assert home.unit().site_key == site.key.hex()
    Direct(home, site.key).flash(site.stub("1"))
    rotate(Direct(home, site.key).tester, change_to(next_site, site))
    assert home.unit().site_key == board_key(next_site.key, "SN-1").hex()


def test_a_board_in_service_takes_new_keys_and_refuses_the_old(serving, home, site, next_site):
    earlier = Session("tcp")
    assert unlocks(serving, site.key, 1, earlier)
    assert rotate(serving.tester, change_to(next_site, site, site.stub("2")))
    assert (home.held, serving.tester.fetch("about")["state"]) == (False, "running")
    assert serving.service.handle(earlier, b"\x31\1\2\0", lambda _: None) == b"\x7f\x31\x33"
    for board in (serving, Direct(home, next_site.key)):
        assert not unlocks(board, site.key, level=1)
        assert not unlocks(board, board_key(site.key, "SN-1"), level=3)
        assert unlocks(board, board_key(next_site.key, "SN-1"), level=3)
    assert not held_unless_signed(Plan.launched(home, Role.CURRENT, "sim", []), home).is_retired
    assert Slots(home).state().previous is None
    board.unlocked(board.tester.run, Routine.ENTER)
    with pytest.raises(RefusedError, match="retired"):
        board.flash(site.stub("3"))
    assert board.flash(next_site.stub("3"))["version"] == "3"


def test_a_service_that_replaces_a_lost_one_has_the_new_keys(serving, home, site, next_site):
    old_plan = serving.service.parts.plan
    rotate(serving.tester, change_to(next_site, site, site.stub("2")))
    serving.service = type(serving.service)(old_plan, home, 0, lambda order, detail: None)
    assert not unlocks(serving, board_key(site.key, "SN-1"), level=3)
    assert unlocks(serving, board_key(next_site.key, "SN-1"), level=3)


@pytest.mark.parametrize("versions", ["", "1"], ids=["no bundle", "another bundle"])
def test_a_board_in_service_refuses_keys_that_would_strand_it(serving, home, site, next_site, versions):
    with pytest.raises(RefusedError, match="could not stay in service"):
        rotate(serving.tester, change_to(next_site, site, *map(site.stub, versions)))
    assert home.unit().signer == keys.public_key(site.folder).hex()


def test_a_bundle_that_only_a_retired_key_signed_does_not_enter_service(serving, home, site, next_site):
    serving.unlocked(serving.tester.run, Routine.ENTER)
    assert not rotate(serving.tester, change_to(next_site, site))
    board = Direct(home, next_site.key)
    with pytest.raises(RefusedError, match="signed only with a retired key"):
        board.unlocked(board.tester.run, Routine.LEAVE)
    home.hold(False)  # As the rescue of an older launcher would.
    assert held_unless_signed(Plan.launched(home, Role.CURRENT, "sim", []), home).is_retired
    assert home.held
    board.flash(next_site.stub("2"))
    board.unlocked(board.tester.run, Routine.LEAVE)
    assert (home.held, Slots(home).state().previous) == (False, None)


def test_a_retired_bundle_drives_nothing_even_if_the_hold_cannot_be_stored(serving, home, next_site):
    home.set_up(replace(home.unit(), signer=keys.public_key(next_site.folder).hex()))
    home.disk = FailingDisk()
    home.disk.arm(FAULTS["I/O error, until mended"])
    assert held_unless_signed(Plan.launched(home, Role.CURRENT, "sim", []), home).role is Role.RESCUE


def test_provisioning_with_another_signing_key_takes_a_board_out_of_service(serving, home, site, next_site):
    for keys_of, is_held in ((site, False), (next_site, True)):
        provisioning.set_up(home, provisioning.identity(home, "echo", ECHO, keys_of.folder))
        assert home.held == is_held


def test_a_practice_run_does_not_bring_retired_keys_back(serving, home, site, next_site):
    rotate(serving.tester, change_to(next_site, site, site.stub("2")))
    rotated = home.unit()
    provisioning.for_a_run(home.folder, None, site.folder, None)
    assert home.unit() == rotated


def test_the_site_key_alone_cannot_rotate(serving, home, site, next_site, tmp_path):
    """A thief has the old site key and a copy of the permit, but no signing key of the site's."""
    thief, before = Site(tmp_path / "thief"), home.unit()
    serving.unlocked(serving.tester.run, Routine.ENTER)
    real = permits.read(next_site.folder)
    own = Permit.issue(keys.signing_key(thief.folder), keys.public_key(thief.folder), thief.key)
    for permit, cause in (
        (own._replace(old_signer=real.old_signer), "has not permitted"),
        (real._replace(new_signer=own.new_signer), "has not permitted"),
        (real._replace(new_site=own.new_site), "has not permitted"),
        (real, "not from the holder"),
    ):
        with pytest.raises(RefusedError, match=cause):
            rotate(serving.tester, KeyChange(site.key, thief.key, permit, []))
    assert home.unit() == before


def test_the_link_never_carries_a_key(serving, site, next_site, mocker):
    sent = mocker.spy(serving, "specific_send")
    rotate(serving.tester, change_to(next_site, site, site.stub("2")))
    traffic = b"".join(call.args[0] for call in sent.call_args_list)
    assert b"sealed" in traffic
    for key in (next_site.key, board_key(next_site.key, "SN-1"), site.key):
        assert key not in traffic
        assert key.hex().encode() not in traffic


@settings(max_examples=25)
@given(st.data())
def test_no_altered_or_replayed_request_is_taken(site, next_site, data):
    exchange, secrets = Exchange(), {"signer": keys.public_key(site.folder), "old_key": site.key}
    good = rotation_messages.request(
        permits.read(next_site.folder),
        exchange.share,
        old_key=site.key,
        new_key=b"k" * 32,
        new_site_key=next_site.key,
    )
    assert exchange.open(good, **secrets).own_key == b"k" * 32
    with pytest.raises(RefusedError):
        Exchange().open(good, **secrets)
    bad = json.loads(json.dumps(good))
    table = data.draw(st.sampled_from([bad, bad["permit"]]))
    name = data.draw(st.sampled_from(sorted(table)))
    size = len(table[name]) // 2
    other = (
        st.none()
        | st.integers()
        | st.text(max_size=3)
        | st.binary(min_size=size, max_size=size).map(bytes.hex)
    )
    table[name] = data.draw(other)
    with pytest.raises(RefusedError):
        exchange.open(bad, **secrets)


def keys_after_a_start(home, site, next_site):
    """Return whose keys a board has, whether it is in service, and whether its bundle may be."""
    board = Direct(home, site.key)
    unit = home.unit()
    (owner,) = (
        each
        for each in (site, next_site)
        if (unit.signer, unit.site_key)
        == (keys.public_key(each.folder).hex(), board_key(each.key, "SN-1").hex())
    )
    assert unlocks(board, site.key, level=1) == (owner is site)
    return owner, not home.held, board.tester.fetch("signature")["is_good"]


def test_a_power_cut_at_every_step_leaves_all_old_keys_or_all_new(serving, home, site, next_site, tmp_path):
    disk = home.disk = TracedDisk(home.folder)
    home.identity._disk = home.rotations._disk = disk
    rotate(Direct(home, site.key).tester, change_to(next_site, site, site.stub("2")))
    owners = {}
    for done, folder in disk.cuts(tmp_path / "after"):
        owner, is_in_service, is_signed = keys_after_a_start(Home(folder), site, next_site)
        assert (is_in_service, is_signed) == (True, True), done
        owners.setdefault(done, set()).add(owner)
    assert (owners[0], owners[len(disk.steps)]) == ({site}, {next_site})


def test_a_second_rotation_that_fails_leaves_the_signature_of_the_first(
    serving, home, site, next_site, tmp_path, mocker
):
    rotate(serving.tester, change_to(next_site, site, site.stub("2")))
    third = Site(tmp_path / "third", replaces=next_site)
    mocker.patch.object(home, "set_up", side_effect=OSError("the power fails"))
    with pytest.raises(RefusedError, match="the power fails"):
        rotate(serving.tester, change_to(third, next_site, site.stub("2")))
    assert keys_after_a_start(home, site, next_site) == (next_site, True, True)


@pytest.mark.parametrize("fault", ["no space, once", "I/O error, until mended"])
def test_a_disk_fault_at_every_step_is_told_truly(serving, home, site, next_site, tmp_path, fault):
    outcomes = set()
    for at in range(100):
        copy = Home(shutil.copytree(home.folder, tmp_path / str(at)), disk := FailingDisk())
        board = Direct(copy, site.key)
        disk.arm(FAULTS[fault], at)
        try:
            said = "done" if rotate(board.tester, change_to(next_site, site, site.stub("2"))) else ""
        except RefusedError as error:
            said = "unsure" if "has the new keys" in str(error) else "refused"
        has_failed = len(disk.calls) > at
        disk.mend()
        if said == "done":
            assert copy.identity.read().in_step
        assert keys_after_a_start(copy, site, next_site) == (
            site if said == "refused" else next_site,
            True,
            True,
        )
        outcomes.add(said)
        if not has_failed:
            break
    assert outcomes == {"done", "unsure", "refused"}


def test_new_keys_keep_the_link_key_and_a_bundle_is_signed_again_only_if_it_was_sound(
    cli, site, refuses, tmp_path
):
    assert cli("bundle", "keygen", "new", "--replaces", site.folder).status == 0
    assert keys.link_key(tmp_path / "new") == keys.link_key(site.folder)
    (tmp_path / "good").write_bytes(site.stub("1"))
    (tmp_path / "foreign").write_bytes(Site(tmp_path / "other").stub("1"))
    assert cli("bundle", "sign", "good", "--keys", "new", "-o", "again").status == 0
    assert cli("bundle", "show", "again", "--keys", "new").status == 0
    assert cli("bundle", "show", "again", "--keys", site.folder).status == 1
    assert cli("bundle", "sign", "foreign", "--keys", "new", "-o", "never").status == 1
    assert not (tmp_path / "never").exists()
    refuses(["bundle", "sign", "good", "--keys", "other", "-o", "never"], "--old-keys")
    refuses(["rotate-keys", "new", "--keys", site.folder, "--bundle", "good"], "lineside bundle sign")
    refuses(["rotate-keys", site.folder, "--keys", site.folder], "has the same keys")


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        (permits.FILE, None, "has no rotation.json"),
        (permits.FILE, lambda text: text[:50], "is damaged"),
        (permits.FILE, lambda text: "[]", "old_signer is not 64 hex digits"),
        (permits.FILE, lambda text: text.replace('"format": 1', '"format": 2'), "format is 2"),
        (
            permits.FILE,
            lambda text: json.dumps(json.loads(text) | {"new_site": "0" * 64}),
            "has been altered",
        ),
        (keys.SITE, lambda text: bytes(range(32)).hex(), "is for another site.key"),
    ],
)
def test_a_technicians_bad_folder_is_named(site, next_site, tmp_path, refuses, name, damage, cause):
    for source, folder in ((site, "old"), (next_site, "new")):
        shutil.copytree(source.folder, tmp_path / folder, ignore=shutil.ignore_patterns(keys.SIGNING))
    path = tmp_path / "new" / name
    path.write_text(damage(path.read_text())) if damage else path.unlink()
    refuses(["rotate-keys", "new", "--keys", "old"], cause)
