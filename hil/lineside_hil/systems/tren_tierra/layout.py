"""How a scenario describes a Tren-Tierra network."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from lineside_boards.declared import check_name
from lineside_firmware.runtime import Params
from lineside_hil.systems.tren_tierra.standard import MAX_POSTS

_Name = Annotated[str, AfterValidator(check_name)]


def _six_digits(number: str) -> str:
    if not re.fullmatch("[0-9]{6}", number):
        raise ValueError(f"found {number!r}; allowed: six digits, with leading zeros")
    return number


_TrainNumber = Annotated[str, AfterValidator(_six_digits)]


def _refuse_repeats(what: str, values: Iterable[object]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{what} {value} appears {count} times")


class PowerLayout(Params):
    """A post's power unit and its battery."""

    board: str = "power-unit"
    """The power unit's board: the name of a shipped board, or your own file."""
    battery_ah: float = Field(default=24, ge=0.2, le=1000)
    """The battery's capacity."""
    charge: float = Field(default=1, ge=0, le=1)
    """The battery's charge at the start. A full battery has 1."""


class PostLayout(Params):
    """What sets one post apart from the band's defaults."""

    number: int = Field(ge=1, le=MAX_POSTS)
    """The number of the post that this table changes."""
    km: float | None = Field(default=None, ge=0, le=2000)
    """Its distance from the centre, along its line. Without this key, the band's `spacing_km` places it."""
    branch_from: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The earlier post at which a branch leaves the main line. This post is the first on that branch."""
    range_km: float | None = Field(default=None, ge=0.05, le=50)
    """Its own radio range, in place of the band's."""
    control_board: str | None = None
    """Its control unit's board. Without this key, it is `control-unit`, or `control-unit-branch` at a post
    where a branch leaves."""
    supervision_board: str = "supervision-unit"
    """Its supervision unit's board."""
    board: str | None = None
    """One board that is both units, such as `fixed-post`. It takes the place of the two keys above."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Settings of the supervision unit. Each one overrides the value in the board file."""
    frequency: int | None = Field(default=None, ge=1, le=3)
    """The frequency on which it transmits. Without this key, it takes the next in turn after that of the post
    before it."""
    power: PowerLayout | None = None
    """This table gives the post a power unit."""

    @model_validator(mode="after")
    def _has_one_board_or_two(self) -> Self:
        if self.board is not None and self.model_fields_set & {"control_board", "supervision_board"}:
            raise ValueError("give board, or control_board and supervision_board, but not both")
        return self


class TrainLayout(Params):
    """A train, with a mobile or with only a bare transmitter."""

    name: _Name
    """The train's name."""
    km: float = Field(ge=0, le=2000)
    """Its distance from the centre at the start."""
    speed_kmh: float = Field(default=0, ge=-400, le=400)
    """Its speed once it has departed. Below zero, it runs towards the centre."""
    depart_s: float = Field(default=0, ge=0, le=86_400)
    """When it begins to move."""
    towards: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """A post on its route, which chooses the branch that it takes. Without this key, it is the main line's
    last post."""
    number: _TrainNumber | None = None
    """Its number, as six digits in quotes. With a number, the train has a mobile. Without one, it has only a
    bare transmitter."""
    board: str = "mobile"
    """Its mobile's board. This key needs a `number`."""

    @model_validator(mode="after")
    def _a_mobile_has_a_number(self) -> Self:
        if self.number is None and "board" in self.model_fields_set:
            raise ValueError("a train with a board needs a number")
        return self


class BandLayout(Params):
    """One band: its line, its posts and its trains."""

    name: _Name = "band1"
    """The band's name."""
    posts: int = Field(ge=1, le=MAX_POSTS)
    """How many posts it has."""
    total: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The total that the centre and the posts' switches are set to. An annex counts as a post. Without this
    key, the total is `posts`."""
    spacing_km: float = Field(default=8, ge=0.05, le=50)
    """The distance from one post to the next."""
    range_km: float = Field(default=6, ge=0.05, le=50)
    """The distance at which a train's mean signal just opens a post's squelch."""
    loss_db_per_km: float = Field(default=0.3, ge=0, le=3)
    """The cable's loss. A post's amplifiers make up for it while the post has power."""
    noise_db: float = Field(default=-60, ge=-90, le=0)
    """The noise that each section of cable adds."""
    post: list[PostLayout] = Field(default_factory=list)
    """The posts that differ from the band's defaults."""
    train: list[TrainLayout] = Field(default_factory=list, max_length=20)
    """The trains on the band."""

    @property
    def expected_total(self) -> int:
        return self.total or self.posts

    def plan(self) -> dict[int, PostLayout]:
        """Return every post, with its `km` and `frequency` filled in."""
        given = {post.number: post for post in self.post}
        posts: dict[int, PostLayout] = {}
        for number in range(1, self.posts + 1):
            post = given.get(number, PostLayout(number=number))
            before = posts.get(parent_of(post))
            start_km = (before and before.km) or 0
            km = start_km + self.spacing_km if post.km is None else post.km
            if km < start_km:
                raise ValueError(
                    f"post {number} is at km {km:g}, before post {parent_of(post)} at {start_km:g}"
                )
            frequency = post.frequency or ((before and before.frequency) or 0) % 3 + 1
            posts[number] = post.model_copy(update={"km": km, "frequency": frequency})
        return posts

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        _refuse_repeats("post", (post.number for post in self.post))
        _refuse_repeats("branch_from =", (post.branch_from for post in self.post if post.branch_from))
        _refuse_repeats("the train number", (train.number for train in self.train if train.number))
        starts = {post.number for post in self.post if post.branch_from}
        for number in (*(post.number for post in self.post), *(train.towards or 1 for train in self.train)):
            if number > self.posts:
                raise ValueError(f"found post {number}, but the band has posts 1 to {self.posts}")
        for post in self.post:
            if post.branch_from and (post.branch_from + 1 >= post.number or post.branch_from + 1 in starts):
                raise ValueError(
                    f"post {post.number} has branch_from = {post.branch_from}; allowed: an earlier post "
                    "whose main line goes on to the next number"
                )
        self.plan()
        return self


def parent_of(post: PostLayout) -> int:
    """Return the post on the centre's side of this one, or 0 for the centre."""
    return post.branch_from or post.number - 1


class Layout(Params):
    """A central post and its bands."""

    centre_board: str = "central-post"
    """The centre's board: the shipped one, or your own file beside the scenario. Your own file must name each
    band. The scenario sets each band's total."""
    band: list[BandLayout] = Field(min_length=1, max_length=100)
    """The bands."""

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        names = [band.name for band in self.band] + [train.name for band in self.band for train in band.train]
        _refuse_repeats("the name", names)
        for name in names:
            if name in ("centre", "rig") or name.removeprefix("post").isdecimal():
                raise ValueError(f"the name {name} is kept for the rig's own use")
        return self
