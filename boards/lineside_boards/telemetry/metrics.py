"""A board's figures for Prometheus."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from lineside_boards.reading.endpoint import endpoint


class Figures(Collector):
    """They are read at each scrape, so nothing is kept up to date in between."""

    def __init__(self, read: Callable[[], Iterator[Metric]]) -> None:
        self._read = read
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(self)

    def collect(self) -> Iterator[Metric]:
        return self._read()

    def serve(self, address: str) -> None:
        host, port = endpoint(address)
        start_http_server(port, host, self.registry)


def metric(name: str, meaning: str, value: float | Mapping[Any, float], *labels: str) -> Metric:
    """A name that ends in _total is a counter's."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"lineside_{name}", meaning, labels=labels)
    for key, each in value.items() if isinstance(value, Mapping) else [((), value)]:
        family.add_metric(key, each)
    return family
