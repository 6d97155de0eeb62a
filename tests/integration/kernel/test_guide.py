from testkit.manual_commands import follow_bench_guide


def test_the_bench_guide_runs_as_written_over_vcan(pi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow_bench_guide(f"can:{pi.made.can_bus('vcan0')}", monkeypatch, in_machine=True) > 20
