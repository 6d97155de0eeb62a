"""Band files, format 1: a band's posts, its cable and its known overreach. docs/systems has the keys."""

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
    km: float = Field(ge=0, le=2000)
    name: str = Field(default="", max_length=60)
    number: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """Posts are numbered by their order. This only guards against one being left out."""
    branch_from: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    # The section of cable on the centre's side.
    cable: Cable | None = None
    cable_us: float | None = Field(default=None, ge=0, le=100_000)
    loading_sections: int | None = Field(default=None, ge=1, le=1000)
    # What is already decided.
    frequency: float | None = None
    high_stability: bool | None = None
    delay_us: float | None = Field(default=None, ge=0, le=100_000)

    @field_validator("frequency")
    @classmethod
    def _is_one_of_three(cls, given: float) -> float:
        if given not in (1, 2, 3, *FREQUENCIES_MHZ):
            raise ValueError(f"found {given:g}; allowed: 1, 2 or 3, or 448.55, 448.6 or 448.65 (MHz)")
        return given if given <= 3 else FREQUENCIES_MHZ.index(given) + 1


class Overreach(Params):
    posts: list[int] = Field(min_length=2, max_length=2)
    ratio_db: float | None = Field(default=None, ge=-100, le=200)
    """The wanted signal over the interfering one, at the worst place. Without it, that is too little."""


@dataclass(frozen=True)
class Section:
    loaded: bool
    delay_us: float
    loading_sections: int


class Survey(Params):
    description: str = ""
    cable: Cable = "unloaded"
    loaded_us_per_km: float = Field(default=30, ge=5, le=200)
    loading_km: float = Field(default=1.83, ge=0.2, le=5)
    post: list[PostEntry] = Field(min_length=1, max_length=MAX_POSTS)
    overreach: list[Overreach] = Field(default_factory=list, max_length=500)

    @property
    def posts(self) -> dict[int, PostEntry]:
        return dict(enumerate(self.post, 1))

    def parent(self, number: int) -> int:
        """The post on the centre's side, or 0 for the centre."""
        return self.post[number - 1].branch_from or number - 1

    def route(self, number: int) -> list[int]:
        """From that post back to the first."""
        return [number, *self.route(self.parent(number))] if number else []

    def section(self, number: int) -> Section:
        """That which leads to a post from the one before it."""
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
    """Errors do not name the file."""
    return read_toml(path, FORMAT)


def load_survey(path: Path) -> Survey:
    with located(path):
        return validate(Survey, read_survey(path))
