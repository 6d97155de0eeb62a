"""The operator's commands for routes, and the requests that they leave standing."""

from typing import Annotated

from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.runtime import Kept, OneOf, Part, Phrase, RefusedError, command
from lineside_hal.ports import SECOND, Nanos

REPEAT_FOR_NS = 5 * SECOND
"""An operator's request to another pair is repeated for this long, and is then forgotten."""

_Route = Annotated[int, OneOf(lambda requests: requests.routes.named)]


class RouteRequests(Part):
    """The routes that an operator has asked for or cancelled."""

    asked: Annotated[dict[int, Nanos], Kept("asked")]
    """Until when each route is asked for."""
    cancelled: Annotated[dict[int, Nanos], Kept("cancelled")]
    """Until when the interlocking is told to cancel each route."""
    withheld: Annotated[list[int], Kept("withheld")]
    """The routes that an operator has cancelled, which the timetable may not ask for."""

    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self.asked, self.cancelled, self.withheld = {}, {}, []

    def expire(self, now: Nanos) -> None:
        self.asked = {route: until for route, until in self.asked.items() if now < until}
        self.cancelled = {route: until for route, until in self.cancelled.items() if now < until}

    @command("route", button=Phrase("Set", "Establecer"))
    def ask(self, route: _Route, now: Nanos) -> str:
        """Ask the interlocking for a route. `lineside check` lists the routes of a line."""
        self.asked[route] = now + REPEAT_FOR_NS
        self.cancelled.pop(route, None)
        return "the interlocking is asked, and logs any refusal"

    @command("cancel", button=Phrase("Cancel", "Anular"))
    def cancel(self, route: _Route, now: Nanos) -> str:
        """Cancel a route, and keep the timetable from asking for it."""
        if self.routes.all[route].is_plain_line:
            raise RefusedError("it is plain line, and has nothing to cancel; block the track instead")
        self.cancelled[route] = now + REPEAT_FOR_NS
        self.asked.pop(route, None)
        self.withheld = sorted({*self.withheld, route})
        return "the timetable will not ask for it again until it is given back with auto"

    @command("auto", button=Phrase("Give back", "Devolver"))
    def give_back(self, route: _Route) -> str:
        """Give a cancelled route back to the timetable."""
        self.withheld = [each for each in self.withheld if each != route]
        self.cancelled.pop(route, None)
        return "the timetable may ask for it"
