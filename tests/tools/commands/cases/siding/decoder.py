from lineside_hal.ports import SAMPLE_RATE
from lineside_tools.extension import Finding, SignalKind


class WhistleDecoder:
    """Finds when a recording first gets loud."""

    def __init__(self, channels, live):
        self.loud = []

    def feed(self, chunk):
        self.loud += list(abs(chunk[:, 0]) > 0.05)
        return []

    def break_off(self):
        return []

    def finish(self):
        if not any(self.loud):
            return []
        return [Finding(self.loud.index(True) / SAMPLE_RATE, "whistle", {"blast": "long"})]


SIGNALS = [
    SignalKind(
        name="whistle",
        source="a shunter",
        sought="whistle",
        decoder=WhistleDecoder,
        describe=lambda found: f"a {found.fields['blast']} blast",
    )
]
