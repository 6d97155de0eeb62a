"""The `[maintenance]` table of a board file."""

from pydantic import Field, field_validator

from lineside_boards.options.link import Link, parse_link
from lineside_boards.reading.errors import InputError, located
from lineside_firmware.runtime import Params


class MaintenanceOptions(Params):
    listen: list[str] = Field(default_factory=lambda: ["tcp"], max_length=8)
    """The links on which the board can be reached, as in `["tcp:0.0.0.0:13400", "can:can0",
    "serial:/dev/ttyGS0"]`. Plain `tcp` is loopback, on the first free port from 13400 to 13415.
    """
    recorder_mib: float = Field(default=64, ge=0.05, le=1024)
    """The room on the disk for recorded inputs."""
    record_bulk: bool = False
    """Whether to record samples too, and the links that carry them. A board that works on samples can be
    replayed only with this.
    """
    flush_s: float = Field(default=30, ge=1, le=600)
    """How often the recorder writes to the disk while nothing is wrong."""
    start_s: float = Field(default=60, ge=1, le=600)
    """How long the board may take to start after a change."""
    trial_s: float = Field(default=5, ge=0.1, le=600)
    """How long the board must then run well, for the change to be kept."""
    watch_s: float = Field(default=10, ge=0, le=600)
    """How long a self-test watches a controller that has alarms, but does not declare their delays."""

    @field_validator("listen")
    @classmethod
    def _are_links(cls, texts: list[str]) -> list[str]:
        for text in texts:
            parse_link(text, listening=True)
        return texts

    def without_links(self) -> "MaintenanceOptions":
        """Return these options as they would be if the board file had no `listen`."""
        return MaintenanceOptions(**self.model_dump(exclude_unset=True, exclude={"listen"}))

    def links(self, added: list[str]) -> list[Link]:
        """`added` are the unit's own. A TCP link among them replaces the default one."""
        links = [parse_link(text, listening=True) for text in added]
        if "listen" in self.model_fields_set or all(link.kind != "tcp" for link in links):
            links += [parse_link(text, listening=True) for text in self.listen]
        return list({link[:3]: link for link in reversed(links)}.values())[::-1]


def own_links(texts: list[str]) -> list[str]:
    """Check the links that a command line gives to a board."""
    with located("--listen"):
        for text in texts:
            if parse_link(text, listening=True).is_exposed:
                raise InputError(
                    f"{text} is not loopback; only the board file's [maintenance] table may say that"
                )
    return list(texts)
