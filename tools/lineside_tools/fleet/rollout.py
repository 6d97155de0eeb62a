"""Makes one change to many boards: one first, then the rest, and none more after anything goes badly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from lineside_boards.client.tester import Tester
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bench.changing import RolledBackError, settled
from lineside_tools.fleet import pairs, service
from lineside_tools.fleet.changes import Change, NotForThisBoardError
from lineside_tools.fleet.results import Entry, Result
from lineside_tools.fleet.scheduling import work_through
from lineside_tools.fleet.sites import Site
from lineside_tools.fleet.visiting import Visitor, failures_noted, is_silence, judge_state
from lineside_tools.terminal import note, progress

_NEEDS_PERMISSION = "it is in service; give --take-out-of-service"
_LEFT_OUT = "an earlier rollout left it out of service"
_RUN_AGAIN = "It may be out of service; run the same command again"


@dataclass(frozen=True)
class Options:
    dry_run: bool
    may_take_out: bool
    at_once: int
    watch_s: float
    """How long a board must run after it is put back, before the rollout goes on."""


@dataclass(eq=False)
class _Job:
    """One board's part of a rollout."""

    entry: Entry
    pair: str = ""
    partners: list[Entry] = field(default_factory=list)
    is_left_out: bool = False
    share_done: float = 0

    @property
    def cables(self) -> set[str]:
        """With its partners', so that two units of a pair are never worked on together."""
        return {each.site.cable for each in (self.entry, *self.partners)}


class Rollout:
    def __init__(self, change: Change, visitor: Visitor, options: Options) -> None:
        self._change, self._visitor, self._options = change, visitor, options
        self._stopped_by = ""
        self._show_progress: Callable[[], None] = lambda: None
        self.was_interrupted = False

    def run(self, wanted: Sequence[Site], sheet: Sequence[Site]) -> list[Entry]:
        """Return what became of the wanted boards. The other rows are only searched for partners."""
        jobs = self._plan(wanted, sheet)
        to_do = sorted((job for job in jobs if job.entry.result is Result.WOULD_CHANGE), key=_urgency)
        if to_do and not self._options.dry_run:
            with progress("boards", len(to_do)) as done:
                self._show_progress = lambda: done(sum(job.share_done for job in to_do))
                self._carry_out(to_do)
            self._look_again([job.entry for job in jobs if job.entry.status or job in to_do])
        return [job.entry for job in jobs]

    def _plan(self, wanted: Sequence[Site], sheet: Sequence[Site]) -> list[_Job]:
        jobs = {site.name: _Job(entry := Entry(site), pairs.named_pair(entry)) for site in sheet}
        chosen = [jobs[site.name] for site in wanted]
        self._visitor.visit_all(
            "reading",
            [job.entry for job in chosen],
            lambda entry, tester: self._plan_one(jobs[entry.site.name], tester),
        )
        if any(job.pair for job in chosen):
            self._find_partners(jobs, chosen)
        for job in chosen:
            if job.entry.result is Result.WOULD_CHANGE:
                with failures_noted(job.entry):
                    self._require_permission(job)
            if job.entry.result is not Result.WOULD_CHANGE:
                job.entry.changes = []
        return chosen

    def _plan_one(self, job: _Job, tester: Tester) -> None:
        entry, change = job.entry, self._change
        settled(tester)
        self._visitor.look(entry, tester)
        if change.needs_maintenance:
            job.pair = pairs.pair_of(entry, tester)
        job.is_left_out = self._is_left_out(entry, tester)
        try:
            entry.changes = change.plan(entry, tester)
        except NotForThisBoardError as error:
            entry.end(Result.SKIPPED, error)
        except (RefusedError, InputError) as error:
            if job.is_left_out and not is_silence(error):
                raise RefusedError(f"{error}. Also, {_LEFT_OUT}") from None
            raise
        else:
            entry.end(Result.WOULD_CHANGE if entry.changes or job.is_left_out else Result.UNCHANGED)
        if entry.result is Result.UNCHANGED:
            self._judge_unchanged(entry, tester)

    def _judge_unchanged(self, entry: Entry, tester: Tester) -> None:
        """Stop at a board that the change may have broken, or each run would break one more."""
        judge_state(entry, tester)
        if not self._change.may_be_the_cause(entry):
            return
        status, watch_s = entry.status, self._options.watch_s
        assert status is not None
        # A board that crashes again and again runs for a moment after each start.
        is_new = (
            entry.about["state"] == "running" and status["timing"]["uptime_s"] < service.START_S + watch_s
        )
        if is_new and (cause := service.watch(tester, status, watch_s)):
            self._visitor.look(entry, tester)
            entry.end(Result.FAILED, cause)
        if entry.result is Result.FAILED:
            self._stop_at(entry, Result.FAILED, f"it has this change already, and {entry.detail}")

    def _find_partners(self, jobs: dict[str, _Job], chosen: Sequence[_Job]) -> None:
        def identify(entry: Entry, tester: Tester) -> None:
            jobs[entry.site.name].pair = pairs.pair_of(entry, tester)

        names = {job.entry.site.name for job in chosen}
        self._visitor.visit_all(
            "partners", [job.entry for name, job in jobs.items() if name not in names], identify
        )
        for job in (each for each in chosen if each.pair):
            job.partners = [
                other.entry
                for other in jobs.values()
                if other.pair == job.pair and other.entry.about.get("tag") != job.entry.about.get("tag")
            ]

    def _require_permission(self, job: _Job) -> None:
        """A dry run shows the change all the same, with what it would need."""
        entry = job.entry
        if self._change.uses_site_key and entry.keys in ("other", "none"):
            raise RefusedError("it does not have this site key")
        takes_out = self._change.needs_maintenance and not service.is_held(entry.about)
        if takes_out and job.pair:
            pairs.require_partner(job.partners)
        if job.is_left_out:
            entry.detail = _LEFT_OUT
        if (takes_out or job.is_left_out) and not self._options.may_take_out:
            entry.detail = _NEEDS_PERMISSION if takes_out else f"{_LEFT_OUT}; give --take-out-of-service"
            if not self._options.dry_run:
                raise RefusedError(entry.detail)

    def _carry_out(self, waiting: list[_Job]) -> None:
        """A board that stays in maintenance does not show that a change works in service."""
        is_out = {job: service.is_held(job.entry.about) for job in waiting}
        self._prove_and_finish([job for job in waiting if is_out[job]])
        self._prove_and_finish([job for job in waiting if not is_out[job]])

    def _prove_and_finish(self, waiting: list[_Job]) -> None:
        """Boards go one at a time, until one has taken the change and is back as it was."""
        is_proved = False
        while waiting and not is_proved:
            self._work_through([first := waiting.pop(0)])
            is_proved = first.entry.result is Result.CHANGED and bool(first.entry.changes)
        self._work_through(waiting)

    def _work_through(self, jobs: Sequence[_Job]) -> None:
        work_through(jobs, self._work, lambda job: job.cables, self._options.at_once, self._interrupt)

    def _interrupt(self) -> None:
        if self.was_interrupted:
            raise KeyboardInterrupt
        self.was_interrupted, self._stopped_by = True, self._stopped_by or "Ctrl-C"
        note("Finishing the boards that are under way. Press Ctrl-C again to leave them as they are")

    def _work(self, job: _Job) -> None:
        entry = job.entry
        if self._stopped_by and not job.is_left_out:
            entry.end(Result.NOT_STARTED, f"the rollout stopped at {self._stopped_by}")
        else:
            name = service.rollout_name() if self._change.returns_to_service else ""
            with failures_noted(entry), entry.site.tester(self._visitor.wait_s, name) as tester:
                self._work_on(job, tester)
            note(f"{entry.site.name}: {entry.result}{f': {entry.detail}' * (not entry.result.is_good)}")
        if entry.result is not Result.CHANGED:
            entry.changes = []
        job.share_done = 1
        self._show_progress()

    def _work_on(self, job: _Job, tester: Tester) -> None:
        """Time has passed since the plan, so the board is asked afresh."""
        entry, change = job.entry, self._change
        settled(tester)
        self._visitor.look(entry, tester)
        job.is_left_out = job.is_left_out and self._is_left_out(entry, tester)
        entry.changes = change.plan(entry, tester)
        takes_out = bool(entry.changes) and change.needs_maintenance and not service.is_held(entry.about)
        if takes_out and not self._options.may_take_out:
            raise RefusedError(_NEEDS_PERMISSION)
        if takes_out and job.pair:
            pairs.await_cover(entry, tester, job.partners, self._visitor.wait_s)
        if self._stopped_by and entry.changes:
            entry.end(Result.NOT_STARTED, f"the rollout stopped at {self._stopped_by}")
            takes_out = False
        elif entry.changes:
            self._apply(job, tester, takes_out)
        else:
            entry.end(Result.UNCHANGED)
        if change.returns_to_service and (takes_out or job.is_left_out):
            self._put_back(entry, tester)

    def _apply(self, job: _Job, tester: Tester, takes_out: bool) -> None:
        def sent(share: float) -> None:
            job.share_done = 0.8 * share
            self._show_progress()

        entry = job.entry
        note(f"{entry.site.name}: begun")
        try:
            if takes_out:
                service.take_out(tester, self._key)
                # Another tester may have taken the partner out at the same moment.
                if doubt := pairs.doubt_about(job.partners, tester, entry, self._visitor.wait_s):
                    raise RefusedError(doubt)
            entry.end(Result.CHANGED, self._change.apply(entry, tester, self._key, sent))
        except RolledBackError as error:
            self._stop_at(entry, Result.ROLLED_BACK, error)
        except (RefusedError, InputError) as error:
            self._stop_at(entry, Result.FAILED, error)

    def _put_back(self, entry: Entry, tester: Tester) -> None:
        try:
            service.put_back(tester, self._key, self._options.watch_s)
        except (RefusedError, InputError) as error:
            earlier = f"{entry.detail}. " * (not entry.result.is_good and str(error) not in entry.detail)
            self._stop_at(entry, Result.FAILED, f"{earlier}{error}" + f". {_RUN_AGAIN}" * is_silence(error))
            return
        if entry.result is Result.UNCHANGED:
            entry.end(Result.CHANGED, f"{_LEFT_OUT}, and it is back")

    def _stop_at(self, entry: Entry, result: Result, detail: object) -> None:
        entry.end(result, detail)
        self._stopped_by = self._stopped_by or entry.site.name

    def _is_left_out(self, entry: Entry, tester: Tester) -> bool:
        is_out = self._change.returns_to_service and service.is_held(entry.about)
        return is_out and service.is_left_by_a_rollout(tester)

    def _look_again(self, entries: Sequence[Entry]) -> None:
        """The table shows each board as it is at the end, whatever was made of it before."""
        latest = [replace(entry, result=Result.OK) for entry in entries]
        self._visitor.visit_all("checking", latest, judge_state)
        for entry, last in zip(entries, latest, strict=True):
            entry.status, entry.keys = last.status, last.keys
            if entry.result in (Result.CHANGED, Result.UNCHANGED) and not last.result.is_good:
                entry.end(Result.FAILED, f"it was {entry.result}, but now {last.detail}")

    @property
    def _key(self) -> bytes:
        assert self._visitor.site_key is not None, "only a dry run has no key"
        return self._visitor.site_key


def _urgency(job: _Job) -> tuple[bool, bool, bool]:
    """Boards that are out of service go first. A unit in command goes last, so that it hands over once."""
    status = job.entry.status
    assert status is not None
    return not job.is_left_out, not service.is_held(job.entry.about), pairs.is_in_command(status)
