"""A band with mobiles, for the tests of calls."""

from lineside_hil.rig import Rig

NUMBERS = {"near": "000101", "far": "000202", "third": "000303"}


class Railway(Rig):
    """Two posts that cannot hear each other's trains. `near` and `third` are at the first."""

    def __init__(self, fidelity="event", near_km=8.5, **band):
        places = {"near": near_km, "far": 16, "third": 7}
        trains = [{"name": name, "number": NUMBERS[name], "km": km} for name, km in places.items()]
        band = {"posts": 2, "range_km": 3, "train": trains} | band
        super().__init__("tren-tierra", fidelity=fidelity, band=[band])
        for name in (*(train["name"] for train in band["train"] if "number" in train), "band1"):
            self.act("speak", name)
        self.wait(0.5)

    def wait(self, seconds):
        self.run(self.now_s + seconds)
        return self

    def operator(self, line, then_s=1.5):
        """Type a line, with the trains' names for their numbers, and return what the console prints."""
        return self._type(
            "centre.console", " ".join(NUMBERS.get(word, word) for word in line.split(" ")), then_s
        )

    def driver(self, train, line, then_s=1.5):
        return self._type(f"{train}.mobile.console", line, then_s)

    def press(self, train, button, then_s=1.5):
        self.act("press", f"{train}.mobile.{button}_button")
        return self.wait(then_s)

    def hold(self, train, port, value=True, for_s=None):
        self.act(
            "set", f"{train}.mobile.{port}", value=value, **({"until_s": self.now_s + for_s} if for_s else {})
        )
        return self

    def printed(self, port, since_s=0):
        return "".join(text for at, text in self.history(port) if at >= since_s)

    def hearing(self):
        """Whose voice really reaches each ear."""
        found = {name: self.value(f"{name}.hears") for name in (*NUMBERS, "band1")}
        return {name: voices for name, voices in found.items() if voices != "none"}

    def is_free(self):
        quiet = not any(self.value(f"{name}.calling") for name in NUMBERS)
        return quiet and self.value("band1.transmit_pair") == "FCT"

    def _type(self, port, line, then_s):
        since_s = self.now_s
        self.act("command", port, text=line)
        return self.wait(then_s).printed(port, since_s)
