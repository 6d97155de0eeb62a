"""A band: its line from the centre, and each post's path, alarms and front panel."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from lineside_boards.reading import InputError
from lineside_firmware.tren_tierra.alarms import ALARMS, Alarm
from lineside_firmware.tren_tierra.centre.table import AlarmList
from lineside_firmware.tren_tierra.supervision.display import Selection
from lineside_firmware.tren_tierra.supervision.ports import SEGMENTS
from lineside_hal.ports import EventText
from lineside_tools.console.forms import Order
from lineside_tools.console.picture import KnownBoard, Picture, Unit, first, number
from lineside_tools.console.views import WIDTH, View

if TYPE_CHECKING:
    from lineside_hil.runners.by_hand import HandRig
    from lineside_tools.console.words import Words

CENTRE, MOBILE, SUPERVISION, POWER = "central-post", "mobile", "supervision-unit", "power-unit"
SELECTORS = ("path-selector", "branch-path-selector")
TOP, ROW, LEAST_STEP = 66, 84, 46

_SELECTIONS: dict[float | None, str] = {each.value: each.name.lower().replace("_", " ") for each in Selection}


class Place(NamedTuple):
    """Where a board says that it is: its band, its post, and the post that its branch leaves from."""

    band: str = ""
    post: int | None = None
    branch_from: int | None = None


@lru_cache(maxsize=1 << 14)
def read_place(text: str | None) -> Place:
    """Read a board's `telemetry.place`, such as "north", "north 3" or "north 6 from 3"."""
    if found := re.fullmatch(r"(.+?) +([1-9][0-9]?)(?: +from +([1-9][0-9]?))?", text or ""):
        return Place(found[1], int(found[2]), int(found[3]) if found[3] else None)
    return Place(text or "")


@dataclass(eq=False)
class Post:
    """A fixed post in the drawing."""

    number: int | None
    units: list[Unit] = field(default_factory=list)
    branch_from: int | None = None
    at_centre: list[Alarm] = field(default_factory=list)
    """What the centre's table holds for it."""
    own: list[Any] = field(default_factory=list)
    """Its boards' active alarms."""
    x: float = 0
    y: float = 0
    before: "Post | None" = None

    @property
    def boards(self) -> list[KnownBoard]:
        return list(dict.fromkeys(unit.board for unit in self.units))

    @property
    def is_stale(self) -> bool:
        return not self.units or not all(unit.board.is_live for unit in self.units)

    @property
    def path(self) -> str | None:
        return None if (unit := first(self.units, *SELECTORS)) is None else unit.text("path")

    @property
    def supervision(self) -> Unit | None:
        return first(self.units, SUPERVISION)

    @property
    def bar(self) -> list[bool | None]:
        word = None if self.supervision is None else self.supervision.number("bar")
        return [None if word is None else bool(int(word) >> segment & 1) for segment in range(SEGMENTS)]

    @property
    def selection(self) -> str | None:
        if (unit := self.supervision) is None or not unit.has("display_switch"):
            return "alarms"
        return _SELECTIONS.get(unit.number("display_switch"))


class Train(NamedTuple):
    """A simulated train, at its place in the drawing."""

    name: str
    x: float
    y: float
    is_calling: bool


class Band(NamedTuple):
    """The drawing of one band."""

    name: str
    centre: Unit | None
    posts: list[Post]
    mobiles: list[Unit]
    trains: list[Train]
    numbers: list[str]
    width: float
    height: float


class Ground(NamedTuple):
    """What a simulation knows of a band: where each post is, and its trains."""

    km: Mapping[int, float]
    trains: Sequence[Any]


class TrenTierra(View):
    """The console's view of Tren-Tierra."""

    name = "tren-tierra"
    title = "Train radio"
    controllers = frozenset({CENTRE, MOBILE, SUPERVISION, POWER, *SELECTORS})

    def parts(self, units: Sequence[Unit]) -> dict[str, list[Unit]]:
        """Group the units by band. A board with no place is in the centre's band, if there is just one."""
        bands: dict[str, list[Unit]] = {}
        for centre in (unit for unit in units if unit.type == CENTRE):
            for band in _bands_of(centre):
                bands.setdefault(band, []).append(centre)
        only = next(iter(bands)) if len(bands) == 1 else ""
        for unit in (unit for unit in units if unit.type != CENTRE):
            bands.setdefault(read_place(unit.board.about.place).band or only, []).append(unit)
        return bands

    def count_troubled(self, picture: Picture, part: str, units: Sequence[Unit]) -> int:
        """Return how many of a band's posts and mobiles have an alarm.

        A centre is in each of its bands, so only what its table says of this one counts.
        """
        alarmed = [unit for unit in units if unit.board.name in picture.active]
        posts = {read_place(u.board.about.place).post or u.board for u in alarmed if u.type != CENTRE}
        return len(posts | {post for post, _ in _table(first(alarmed, CENTRE), part)})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Band:
        centre = first(units, CENTRE)
        total = centre.params.bands[part].total if centre else 0
        numbered, loose = {each: Post(each) for each in range(1, total + 1)}, dict[KnownBoard, Post]()
        supervising = {unit.board: unit for unit in reversed(units) if unit.type == SUPERVISION}
        for unit in (unit for unit in units if unit.type not in (CENTRE, MOBILE)):
            place = read_place(unit.board.about.place)
            at = place.post or _dialled(supervising.get(unit.board))
            post = numbered.setdefault(at, Post(at)) if at else loose.setdefault(unit.board, Post(None))
            post.units.append(unit)
            post.branch_from = post.branch_from or place.branch_from
        for at, alarm in _table(centre, part):
            if at in numbered:
                numbered[at].at_centre.append(alarm)
        posts = [*(numbered[each] for each in sorted(numbered)), *loose.values()]
        for post in posts:
            own = (alarm for board in post.boards for alarm in picture.active.get(board.name, ()))
            post.own = [each for each in own if _alarm_in(each.name, each.text) not in post.at_centre]
        width, height = _lay_out(posts[: len(numbered)])
        ground = picture.scene[part] if picture.scene else Ground({}, ())
        mobiles = [unit for unit in units if unit.type == MOBILE]
        numbers = [train.number for train in ground.trains if train.number]
        return Band(
            part, centre, posts, mobiles, list(_trains(picture, ground, numbered)), numbers, width, height
        )

    def orders(self, drawing: Band) -> Sequence[Order]:
        if (centre := drawing.centre) is None:
            return ()
        band = drawing.name
        posts = [str(each) for each in range(1, centre.params.bands[band].total + 1)]
        orders = [Order(centre, ["detail"], given=[band], choices=posts)]
        if centre.has(f"{band}_talk"):
            orders.append(Order(centre, ["call"], given=[band], suggestions=drawing.numbers))
            orders.append(Order(centre, ["answer", "end"], given=[band], title="Channel"))
        return orders

    def headline(self, name: str, text: EventText, words: "Words") -> str | None:
        if (alarm := _alarm_in(name, text)) is None:
            return None
        headline = words(alarm.label)
        if (post := text.arguments.get("post")) is None:
            return headline[:1].upper() + headline[1:]
        headline = f"{words('Post')} {post}: {headline}"
        # The band is part of the subject only at a centre that has several.
        band = text.arguments.get("band")
        return f"{band}, {headline}" if band in text.subject.split(", ") else headline

    def scene(self, rig: "HandRig") -> dict[str, Ground]:
        layout: Any = rig.layout
        return {
            band.name: Ground({at: post.km for at, post in band.plan().items()}, band.train)
            for band in layout.band
        }

    def places(self, rig: "HandRig") -> Mapping[str, str]:
        layout: Any = rig.layout
        owners = {train.name: band.name for band in layout.band for train in band.train}
        for band in layout.band:
            for at, post in band.plan().items():
                name = f"{band.name}." * (len(layout.band) > 1) + f"post{at}"
                owners[name] = f"{band.name} {at}" + f" from {post.branch_from}" * bool(post.branch_from)
        found = {name: owners.get(name) or owners.get(name.rpartition(".")[0]) for name in rig.world.boards}
        return {name: place for name, place in found.items() if place}


def _bands_of(centre: Unit) -> list[str]:
    try:
        return list(centre.params.bands)
    except InputError:
        return [""]  # Drawing it will say why.


def _table(centre: Unit | None, band: str) -> list[tuple[int, Alarm]]:
    entries = AlarmList.entries((centre and centre.text(f"{band}_table")) or "")
    return [(post, ALARMS[key]) for post, key in entries if key in ALARMS]


def _alarm_in(name: str, text: str) -> Alarm | None:
    """Return which of a post's alarms an event is, if it is one that this release knows."""
    number = EventText.of(text).arguments.get("alarm") if name == "alarm" else None
    return next((alarm for alarm in Alarm if alarm == number), None)


def _dialled(unit: Unit | None) -> int | None:
    """Return the post number that a supervision unit is set to.

    The last that was heard will do, since a post that is offline has not moved.
    """
    if unit is None:
        return None
    tens, ones = (number(unit.board.values.get(unit.port(port))) for port in ("post_tens", "post_units"))
    post: int | None = unit.params.post or int(10 * (tens or 0) + (ones or 0))
    return post if post and 0 < post < 100 else None


def _lay_out(posts: Sequence[Post]) -> tuple[float, float]:
    """Give each post its place, with a row for each branch, and return the drawing's size."""
    numbered, depths, rows = {post.number: post for post in posts}, dict[Post, int](), 1
    for previous, post in zip([None, *posts], posts, strict=False):
        is_branch = any(post.branch_from == each.number for each in depths)
        post.before = numbered[post.branch_from] if is_branch else previous
        depths[post] = depths[post.before] + 1 if post.before else 1
        post.y = TOP + ROW * rows if is_branch else post.before.y if post.before else TOP
        rows += is_branch
    deepest = max(depths.values(), default=1)
    step = min(200, max(LEAST_STEP, (WIDTH - 150) / deepest))
    for post, depth in depths.items():
        post.x = round(90 + step * depth, 1)
    return max(WIDTH, 150 + step * deepest), 36 + ROW * rows


def _trains(picture: Picture, ground: Ground, posts: Mapping[int, Post]) -> Iterator[Train]:
    """Yield a band's trains, at their places in the drawing.

    Posts are drawn evenly spaced, so a train is placed between the two that it is between.
    """
    main = [post for post in posts.values() if post.number in ground.km and post.y == TOP]
    for train in ground.trains:
        post: Post | None = posts[train.towards] if train.towards else main[-1]
        marks = []
        while post is not None:
            marks.append((ground.km[post.number or 0], post.x, post.y))
            post = post.before
        km = number(picture.plant(f"{train.name}.km")) or 0
        _, x, y = marks[0]
        for (far_km, far_x, far_y), (near_km, near_x, _) in pairwise([*marks, (0, 90, 0)]):
            if near_km <= km < far_km:
                x, y = near_x + (far_x - near_x) * (km - near_km) / (far_km - near_km), far_y
        yield Train(train.name, round(x, 1), y, bool(picture.plant(f"{train.name}.calling")))


VIEW = TrenTierra()
