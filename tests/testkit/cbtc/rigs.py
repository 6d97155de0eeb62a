"""CBTC rigs, and random days on the short line. The benchmark uses these too."""

from lineside_hil.rig import Rig
from lineside_hil.systems.cbtc.line_file import load_line

SHORT = load_line("metro-4")
HURRIED = {"dwell_s": 12, "period": [{"headway_s": 30}]}
PAIRS = ["ats", "il-z1", "il-z2", "zc-z1", "zc-z2", "wcc-z1", "wcc-z2", "train1", "train2", "train3"]
ROUTES = [route.name for route in SHORT.routes.all if route.lies]
PLATFORMS = [platform.name for platform in SHORT.platform]


def metro(*trains, **keys):
    """Each train is the name of its stop, or its table."""
    tables = [{"at": train} if isinstance(train, str) else train for train in trains]
    return Rig("cbtc", **{"timetable": HURRIED, "train": tables, **keys})


def hazards(rig):
    return [verdict.detail for verdict in rig.invariants() if not verdict.passed]


def works(at, **keys):
    return {"at": at, "equipped": False, **keys}


def goes_wrong(mocker, rig_of, until_s, removals, hazard, judge=hazards):
    """`removals` are a class, a method and what it is to give, or else a function that takes the mocker."""
    rig = rig_of()
    rig.run(until_s)
    assert hazards(rig) == judge(rig) == []
    for removal in removals:
        if callable(removal):
            removal(mocker)
        else:
            owner, method, value = removal
            mocker.patch.object(owner, method, value if callable(value) else lambda *_, value=value: value)
    rig = rig_of()
    while rig.now_s < until_s and not any(hazard in each for each in judge(rig)):
        rig.run(min(until_s, rig.now_s + 2))
    assert any(hazard in each for each in judge(rig)), judge(rig)


def operate(rig, text, pair="ats"):
    """Give a command now, and return its answer."""
    rig.act("operate", pair, text=text)
    since_s = rig.now_s
    rig.run(since_s + 0.01)
    lines = [
        line for unit in "ab" for at_s, line in rig.history(f"{pair}-{unit}.commands") if at_s >= since_s
    ]
    return next(line for line in reversed(lines) if line.startswith(text)).removeprefix(f"{text}: ")


def texts(rig, name):
    return [event.text for event in rig.events(name)]


def random_day(random, seconds, every_s):
    """Three trains and perhaps a works train, with a fault or a rash command about that often."""
    places = random.sample([*PLATFORMS, "road1", "road2", "west-tail"], 4)
    works = [{"at": places[3], "equipped": False, "starts_s": random.randrange(60)}] * random.randrange(2)
    rig = metro(*places[:3], *works, seed=random.randrange(1000), duration_s=seconds)
    for _ in range(round(seconds / every_s)):
        at_s = round(random.uniform(5, seconds), 2)
        _upset(rig, random, at_s, at_s + random.choice([0.3, 1, 3, 8, 20, 60]))
    return rig


def _upset(rig, random, at_s, until_s):
    train, pair = f"train{random.randint(1, 3)}", random.choice(PAIRS)
    point, track = random.choice(SHORT.point).name, random.choice(["t1", "t2"])
    from_m, wheels = random.randrange(330, 2000), random.choice(["first", "second", "both"])

    def fault(kind, target, **keys):
        return lambda: rig.inject(kind, target, at_s=at_s, until_s=until_s, **keys)

    def command(text, undo=None):
        def give():
            rig.act("operate", "ats", text=text, at_s=at_s)
            if undo and until_s < rig.duration_s:
                rig.act("operate", "ats", text=undo, at_s=until_s)

        return give

    route, place = random.choice(ROUTES), f"{track} {from_m} {from_m + 50}"
    upsets = [
        *[command(f"route {route}")] * 4,
        *[command(f"cancel {route}", f"auto {route}")] * 3,
        command(f"hold {train[-1]}", f"release {train[-1]}"),
        command(random.choice([f"inject {train[-1]} main", f"withdraw {train[-1]}"])),
        command(f"block {place}", f"lift {place}"),
        command(f"limit {place} 30", f"lift {place}"),
        command(f"changeover {pair}"),
        lambda: rig.act(
            "point-key", point, lie=random.choice(["normal", "reverse"]), at_s=at_s, until_s=until_s
        ),
        *[fault("radio-loss", random.choice([train, train, "cell1", "cell2"]))] * 2,
        fault("radio-loss", train, delay_ms=random.choice([500, 2000, 6000])),
        fault("radio-loss", train, frame_errors=0.2),
        fault("slide", train, wheels=wheels),
        fault("locked-wheels", train, wheels=wheels),
        fault(random.choice(["weak-brake", "slow-brake", "strong-traction"]), train),
        fault("dead-odometer", train, wheels=wheels, how=random.choice(["stuck", "silent"])),
        fault("stuck-effort", train, effort=random.choice([1, 0])),
        fault("dead-balise", str(random.choice(SHORT.balise).id)),
        fault("stuck-point", point),
        fault("false-occupancy", random.choice(SHORT.circuit).name),
        fault(random.choice(["door-open", "exit-open"]), random.choice(PLATFORMS)),
        fault("partition", pair, wires=random.random() < 0.5),
        *[fault("kill-active", pair, how=random.choice(["power", "freeze"]))] * 3,
        fault("unplug", random.choice([*PAIRS[:7], "doors-s2", "zc-z1-a", "il-z1-a"])),
    ]
    if random.random() < 0.02:
        rig.inject("divide", train, at_s=at_s)
    else:
        random.choice(upsets)()
