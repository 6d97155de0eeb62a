import pytest

from testkit.maintenance.board_processes import free_tcp_link
from testkit.manual_commands import follow_bench_guide


@pytest.mark.needs("bash")
@pytest.mark.parametrize("kind", ["tcp", "pty"])
def test_the_bench_guide_runs_as_written(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow_bench_guide(free_tcp_link() if kind == "tcp" else "pty:board.tty", monkeypatch) > 20
