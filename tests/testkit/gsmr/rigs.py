"""GSM-R rigs on the reference line, and long lines to plan. The benchmark uses these too."""

from random import Random

from lineside_hil.rig import Rig

CONTROLLERS = [
    {"name": "west", "to_km": 45},
    {"name": "east", "from_km": 45},
    {"name": "rbc", "code": "1500"},
]


def network(*trains, handsets=(), **keys):
    """Trains are t1 and on, from 81001, and handsets h1 and on, from 82001. Each is a km or table."""

    def tables(prefix, entries):
        return [
            {"name": f"{prefix}{number}"} | (each if isinstance(each, dict) else {"km": each})
            for number, each in enumerate(entries, 1)
        ]

    rig = Rig(
        "gsmr",
        **{"train": tables("t", trains), "handset": tables("h", handsets), "controller": CONTROLLERS} | keys,
    )
    wait(rig, 1.5)
    return rig


def wait(rig, seconds):
    rig.run(rig.now_s + seconds)
    assert not rig.events("exception"), rig.events("exception")


def ask(rig, text, seconds=5, train="t1"):
    """Type a line in the cab, and return what the display shows in the next seconds."""
    since_s = rig.now_s
    rig.act("driver", train, text=text)
    wait(rig, seconds)
    return shown(rig, since_s, train)


def shown(rig, since_s=0, train="t1"):
    return "".join(
        text for at_s, text in rig.history(f"{train}.radio.console") if at_s >= since_s
    ).splitlines()


def texts(rig, event):
    return [each.text for each in rig.events(event)]


def hazards(rig):
    return [verdict.name for verdict in rig.invariants() if not verdict.passed]


def long_line(length_km, seed=1):
    """As a sheet: a site every 6 to 9 km, and a tunnel of up to 5 km after one in three."""
    random, rows, km = Random(seed), [f"line,Long,,0,{length_km},"], 2
    while km < length_km - 2:
        gap_km = random.uniform(6, 9)
        rows.append(f"site,S{len(rows)},{km:.4f},,,{random.choice([1.22, 1.22, 2.53])}")
        if random.random() < 1 / 3 and km + gap_km < length_km:
            from_km = km + random.choice([0, random.uniform(0.3, 1)])
            rows.append(f"tunnel,T{len(rows)},,{from_km:.4f},{from_km + random.uniform(0.2, 4.5):.4f},")
        km += gap_km
    return "\n".join(["kind,name,km,from_km,to_km,traffic_e", *rows, f"site,End,{length_km},,,"]) + "\n"
