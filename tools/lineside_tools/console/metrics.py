"""The console's figures for Prometheus. Each board has its own, so none here is by board."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import Metric, ProcessCollector, generate_latest

from lineside_boards.telemetry.metrics import Figures, metric
from lineside_tools.console.guard import Guard
from lineside_tools.console.source import Source


def exposition(source: Source, guard: Guard, commands: Counter[str]) -> bytes:
    def by(counts: Counter[str], *always: str) -> dict[tuple[str], int]:
        return {(key,): counts[key] for key in (*always, *counts)}

    def figures() -> Iterator[Metric]:
        with source.lock:
            picture = source.picture()
            presences = Counter[str](board.presence for board in picture.boards.values())
            messages, is_live = Counter(source.messages), not source.trouble
        active = sum(each.ended_at is None for each in picture.alarms)
        waiting = sum(each.acknowledged_at is None for each in picture.alarms)
        yield metric("console_boards", "Boards.", by(presences, "online", "stale", "offline"), "presence")
        yield metric("console_alarms_active", "Alarms whose cause holds.", active)
        yield metric("console_alarms_unacknowledged", "Alarms that wait for an operator.", waiting)
        yield metric("console_source_up", "Whether the broker, or the simulator, is reached.", is_live)
        yield metric("console_history_up", "Whether the history can be written.", not source.history.failure)
        yield metric("console_messages_total", "Messages from the broker.", by(messages), "outcome")
        yield metric(
            "console_commands_total", "Commands to boards.", by(commands, "done", "refused"), "outcome"
        )
        yield metric(
            "console_refusals_total", "Requests that were turned away.", by(guard.refusals), "reason"
        )

    registry = Figures(figures).registry
    ProcessCollector(registry=registry)
    return generate_latest(registry)
