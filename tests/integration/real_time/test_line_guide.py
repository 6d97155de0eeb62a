"""The page that commissions, updates and repairs a line runs as it is written, but for its links."""

import os
import re
from contextlib import closing

import pytest

from testkit.maintenance.board_processes import Cable, free_tcp_link
from testkit.manual_commands import ENVIRONMENT, follow_tutorials
from testkit.paths import ROOT

PAGE = ROOT / "docs/how-to/look-after-a-line.md"


@pytest.mark.needs("bash")
@pytest.mark.parametrize("kind", ["tcp", "one serial line"])
def test_the_page_runs_as_written(kind, tmp_path):
    def link(found):
        board_end, number = found[1], int(found[2]) - 1
        return board_end + (
            ports[number] if kind == "tcp" else cable.boards[number] if board_end else cable.tester
        )

    with closing(Cable(boards=3)) as cable:
        ports = [free_tcp_link() for _ in range(3)]
        text = re.sub(r"(post\.sh \S+ \d |)tcp:127\.0\.0\.1:1340(\d)", link, PAGE.read_text())
        (page := tmp_path / "page.md").write_text(text)
        settings = ENVIRONMENT | {"PYTHONUNBUFFERED": "1", "LINESIDE_WAIT": "120"}
        assert follow_tutorials(tmp_path, os.environ | settings, page) > 25
