"""Band files, format 1: a band's posts, its cable and its known overreach.

docs/systems/tren-tierra/planning.md has the keys.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from lineside_boards.reading import read_toml, validate
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.messages import MAX_POSTS

FORMAT = 1
FREQUENCIES_MHZ = (448.55, 448.6, 448.65)
UNLOADED_US_PER_KM = 5

Cable = Literal["unloaded", "loaded"]


class PostEntry(Params):
    """One post in a band file."""

    km: float = Field(ge=0, le=2000)
    """The post's distance from the centre, along the cable."""
    name: str = Field(default="", max_length=60)
    """A name for the reader."""
    number: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The post's number, which must match its place in the list. It guards against leaving a post out."""
    branch_from: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The earlier post at which a branch leaves the main line. This post is the first on that branch."""
    # The section of cable on the centre's side.
    cable: Cable | None = None
    """The kind of cable in the section on the centre's side of the post, if it is not the band's."""
    cable_us: float | None = Field(default=None, ge=0, le=100_000)
    """The measured delay of that section."""
    loading_sections: int | None = Field(default=None, ge=1, le=1000)
    """The number of loading sections (coils) in that section, if its cable is loaded."""
    # What is already decided.
    frequency: float | None = None
    """The post's frequency: 1, 2 or 3, or 448.55, 448.6 or 448.65 in MHz. The planner keeps it, and assigns
    the other posts' frequencies around it."""
    high_stability: bool | None = None
    """Whether the post has a high-stability transceiver. The planner checks this against the plan. If it is
    false, the planner assigns the post to no isofrequency group."""
    delay_us: float | None = Field(default=None, ge=0, le=100_000)
    """The setting of the post's delay unit. The planner checks this against the plan."""

    @field_validator("frequency")
    @classmethod
    def _is_one_of_three(cls, given: float) -> float:
        if given not in (1, 2, 3, *FREQUENCIES_MHZ):
            raise ValueError(f"found {given:g}; allowed: 1, 2 or 3, or 448.55, 448.6 or 448.65 (MHz)")
        return given if given <= 3 else FREQUENCIES_MHZ.index(given) + 1


class Overreach(Params):
    """Two posts whose signals reach each other's area."""

    posts: list[int] = Field(min_length=2, max_length=2)
    """The numbers of the two posts."""
    ratio_db: float | None = Field(default=None, ge=-100, le=200)
    """How far the wanted signal is above the interfering one, measured at the worst place. Without this key,
    the ratio is taken to be under 12 dB."""


@dataclass(frozen=True)
class Section:
    """The cable between a post and the one before it."""

    loaded: bool
    delay_us: float
    loading_sections: int


class Survey(Params):
    """The contents of a band file."""

    description: str = ""
    """Free text for the reader."""
    cable: Cable = "unloaded"
    """The kind of cable, wherever a post does not give its own. The option `--cable` overrides this key."""
    loaded_us_per_km: float = Field(default=30, ge=5, le=200)
    """The delay of loaded cable."""
    loading_km: float = Field(default=1.83, ge=0.2, le=5)
    """The distance between the coils of loaded cable."""
    post: list[PostEntry] = Field(min_length=1, max_length=MAX_POSTS)
    """The posts, in order from post 1."""
    overreach: list[Overreach] = Field(default_factory=list, max_length=500)
    """The pairs of posts whose signals reach each other's area. The option `--overreach` adds more."""

    @property
    def posts(self) -> dict[int, PostEntry]:
        return dict(enumerate(self.post, 1))

    def parent(self, number: int) -> int:
        """Return the next post on the centre's side, or 0 for the centre."""
        return self.post[number - 1].branch_from or number - 1

    def route(self, number: int) -> list[int]:
        """Return the posts from that one back to the first."""
        return [number, *self.route(self.parent(number))] if number else []

    def section(self, number: int) -> Section:
        """Return the section of cable that leads to a post from the one before it."""
        post = self.post[number - 1]
        length_km = post.km - self.post[self.parent(number) - 1].km
        loaded = (post.cable or self.cable) == "loaded"
        usual_us = length_km * (self.loaded_us_per_km if loaded else UNLOADED_US_PER_KM)
        # A half section at each end is not counted.
        coils = post.loading_sections or max(math.ceil(round(length_km / self.loading_km, 6)) - 1, 0)
        return Section(loaded, round(usual_us if post.cable_us is None else post.cable_us, 6), coils * loaded)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        junctions: set[int] = set()
        for number, post in self.posts.items():
            if post.number not in (None, number):
                raise ValueError(
                    f"post[{number}] has number = {post.number}; list the posts in order, from 1"
                )
            if (at := post.branch_from) and (
                at + 1 >= number or at in junctions or self.post[at].branch_from
            ):
                raise ValueError(
                    f"post {number} has branch_from = {at}; allowed: an earlier post with no other branch, "
                    "whose main line goes on to the next number"
                )
            junctions.add(at or 0)
            if (before := self.parent(number)) and post.km < self.post[before - 1].km:
                raise ValueError(
                    f"post {number} is at km {post.km:g}, before post {before}; "
                    "km is the distance from the centre, along the cable"
                )
            if post.loading_sections and (post.cable or self.cable) != "loaded":
                raise ValueError(f"post {number} has loading_sections, but its cable is unloaded")
        for index, each in enumerate(self.overreach, 1):
            if len(set(each.posts).intersection(self.posts)) != 2:
                allowed = f"two different posts, from 1 to {len(self.post)}"
                raise ValueError(f"overreach[{index}] has posts = {each.posts}; allowed: {allowed}")
        return self


def read_survey(path: Path) -> dict[str, Any]:
    """Return a band file's tables, unchecked. Errors do not name the file."""
    return read_toml(path, FORMAT)


def load_survey(path: Path) -> Survey:
    with located(path):
        return validate(Survey, read_survey(path))
