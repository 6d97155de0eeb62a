"""A bundle carries all that a board runs, and keeps the programs that other releases start."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lineside_boards.reading import InputError
from lineside_tools.bundles.contents import LAYERS, code_files
from testkit.maintenance.board_processes import free_tcp_link
from testkit.maintenance.in_process_board import Direct
from testkit.paths import TESTS

RECORDING = TESTS / "boards/recorder/format-1.rec"
RUN_BY_A_BOARD = [
    "lineside_tools.launch",
    "lineside_tools.launched",
    "lineside_tools.onboard.on_linux",
    "lineside_tools.onboard.on_sim",
    "lineside_hil.rigs.live",
    "lineside_boards.maintenance.station",
    "lineside_tools.replaying",
    "lineside_tools.bundles.keys",
]


@pytest.fixture(scope="module")
def slot(site, tmp_path_factory):
    """A built bundle, unpacked."""
    folder = tmp_path_factory.mktemp("slot")
    write(folder, site.firmware()[1])
    return folder


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def start(slot, *arguments, **options):
    """Start Python as a launcher does. Each of Lineside's packages is then found in the slot alone."""
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(slot)}, text=True, **options)


def output_of(slot, *arguments):
    with start(slot, *arguments, stdout=subprocess.PIPE) as process:
        return process.communicate(timeout=100)[0], process.returncode


def test_all_that_a_board_runs_is_imported_from_the_bundle_alone(slot):
    program = f"import sys, {', '.join(RUN_BY_A_BOARD)}\n"
    program += "for name, each in sys.modules.items(): name.startswith('lineside') and print(each.__file__)"
    printed, status = output_of(slot, "-c", program)
    files = [Path(line) for line in printed.splitlines()]
    assert (status, [file for file in files if not file.is_relative_to(slot)]) == (0, [])
    assert {file.relative_to(slot).parts[0] for file in files} == {f"lineside_{layer}" for layer in LAYERS}


def imports_in(node):
    """Yield every name that may be imported at run time, also inside a function."""
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


def test_no_function_in_the_bundle_imports_a_module_that_was_left_out(slot):
    # The lower layers are carried whole, and import nothing above them.
    sources = [*slot.glob("lineside_hil/**/*.py"), *slot.glob("lineside_tools/**/*.py")]
    names = {name for path in sources for name in imports_in(ast.parse(path.read_bytes()))}
    assert "lineside_hil.rigs.live" in names
    for name in (name for name in names if name.startswith("lineside_")):
        layer, path = name.partition(".")[0].removeprefix("lineside_"), name.replace(".", "/")
        for file in (f"{path}.py", f"{path}/__init__.py"):
            assert (slot / file).exists() == (TESTS.parent / layer / file).exists(), file


def test_a_bundle_leaves_out_what_only_a_desk_computer_runs(slot):
    assert {path.name for path in slot.glob("lineside_tools/*/")} - {"__pycache__"} == {"bundles", "onboard"}
    assert not (slot / "lineside_hil/systems").exists()


@pytest.mark.parametrize("backend", ["linux", "sim"])
def test_launched_takes_the_arguments_of_the_released_launcher(slot, home, site, backend):
    Direct(home, site.key).flash(site.stub("1"))
    links, (ours, theirs) = json.dumps([free_tcp_link()]), os.pipe()
    arguments = ["-m", "lineside_tools.launched", backend, links, home.folder, "trial", theirs]
    with start(slot, *arguments, pass_fds=[theirs], stdin=subprocess.DEVNULL) as board, open(ours) as pipe:  # noqa: PTH123
        os.close(theirs)
        try:
            assert any(line.startswith("alive ") for line in pipe)
        finally:
            board.terminate()
    assert board.returncode == 0


def test_launch_takes_the_argument_of_the_released_service_unit(slot, tmp_path):
    """The home has no identity yet, so that the launcher opens no link."""
    (empty := tmp_path / "empty").mkdir()
    with start(slot, "-m", "lineside_tools.launch", empty, stderr=subprocess.PIPE) as launcher:
        try:
            assert any(f"{empty}: holds no board's identity" in line for line in launcher.stderr)
        finally:
            launcher.terminate()


def test_replaying_takes_the_arguments_of_the_released_replay_command(slot, site):
    printed, status = output_of(slot, "-m", "lineside_tools.replaying", RECORDING, "", "json", site.folder)
    assert (status, json.loads(printed)["identical"]) == (0, True)
    assert output_of(slot, "-m", "lineside_tools.replaying", "gone.rec", "", "text") == ("", 2)


def clone_with(folder, files):
    packages = {f"{layer}/lineside_{layer}/__init__.py": b"" for layer in LAYERS}
    write(folder, packages | {name: text.encode() for name, text in files.items()})
    return folder


def test_a_clone_of_the_first_release_gives_the_modules_that_it_bundled_itself(tmp_path):
    kept = ["hal/lineside_hal/sim/board.py", "hil/lineside_hil/live.py", "tools/lineside_tools/on_sim.py"]
    left = ["hil/lineside_hil/plants/train.py", "tools/lineside_tools/bench/a.py", "hal/lineside_hal/.#a.py"]
    files = code_files(clone_with(tmp_path, dict.fromkeys(kept + left, "")))
    assert {name for name in files if "__init__" not in name} == {name.partition("/")[2] for name in kept}


def listing(modules):
    return {
        "tools/lineside_tools/bundles/__init__.py": "",
        "tools/lineside_tools/bundles/contents.toml": f"format = 1\npackages = []\nmodules = {modules}",
        "hil/lineside_hil/later/__init__.py": "",
        "hil/lineside_hil/later/used.py": "",
        "hil/lineside_hil/later/unused.py": "",
    }


def test_a_later_clone_is_bundled_by_its_own_list(tmp_path):
    files = code_files(clone_with(tmp_path, listing(["lineside_hil.later.used"])))
    assert set(files) == {f"lineside_hil/{name}.py" for name in ("__init__", "later/__init__", "later/used")}


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        ("lineside_hil.later.gone", "it lists lineside_hil.later.gone, but there is no"),
        ("os", "os is not a part of Lineside"),
        ("lineside_hil./etc/x", "is not a part of Lineside"),
    ],
)
def test_a_wrong_list_is_refused(tmp_path, module, cause):
    with pytest.raises(InputError, match=f"contents.toml: .*{cause}"):
        code_files(clone_with(tmp_path, listing([module])))
