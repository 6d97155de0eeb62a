"""The guided self-test, which walks a technician through a board's wiring."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from lineside_boards.client.tester import Tester
from lineside_boards.maintenance.wired_ports import WiredPort
from lineside_firmware.maintenance.io_control import in_words, is_statement
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_hal.spec import Kind
from lineside_tools.bench import calibration, dialogue, forcing, guided_steps
from lineside_tools.bench.guided_steps import Measurement, Step
from lineside_tools.terminal import note

POLL_S = 0.05

_LINK_FAILURES = (Nrc.BUSY, Nrc.GENERAL_REJECT)
_KEY_FAILURES = (Nrc.LOCKED, Nrc.WRONG_KEY, Nrc.TOO_MANY_ATTEMPTS, Nrc.DELAYED)


class GuidedTest:
    """Its steps hold all that has been measured so far, however the walk ends."""

    def __init__(self, tester: Tester, key: bytes, terms: forcing.Terms, patience_s: float) -> None:
        self._tester, self._key, self._terms, self._patience_s = tester, key, terms, patience_s
        self._wiring = forcing.read_wiring(tester)
        self.steps = guided_steps.plan(self._wiring)
        self.stopped_by = "it is still under way"
        """Why the walk did not reach its end. It is empty once it has."""

    def walk(self, after_step: Callable[[Step], None]) -> None:
        """Take each step in turn. It raises EOFError if stdin ends, and RefusedError if the board is lost."""
        self._ask_about_isolation()
        tests = {"meter": self._read_meter, "input": self._watch_input, "output": self._drive_output}
        for number, step in enumerate(self.steps, 1):
            note(f"[{number}/{len(self.steps)}] {step.port}, on {', '.join(step.pins)}")
            try:
                tests[step.test](step, self._wiring[step.port])
            except dialogue.SkippedError as skipped:
                step.judge()
                if step.status == "ok":
                    step.status, step.detail = "skipped", str(skipped)
            except RefusedError as error:
                if error.code in (*_LINK_FAILURES, *_KEY_FAILURES):
                    raise
                step.judge(str(error))
            after_step(step)

    def as_json(self) -> dict[str, Any]:
        return {
            "isolated": self._terms.isolated,
            "stopped_by": self.stopped_by or None,
            "steps": [step.as_json() for step in self.steps],
            "not_tried": guided_steps.without_steps(self._wiring, self.steps),
        }

    def _ask_about_isolation(self) -> None:
        vital = [name for name, port in self._wiring.items() if port.needs_isolation]
        if vital and self._terms.isolated is None:
            note(f"These outputs are vital: {', '.join(vital)}.")
            note("Isolate their equipment, and say how for the board's log. An empty line skips them:")
            # An answer that was meant for a step must not be logged as a statement.
            if is_statement(line := dialogue.read_line()) and len(line.split()) > 1:
                self._terms = self._terms._replace(isolated=line)
            elif line:
                note("warning: a statement needs two words or more, on one short line, so they are skipped")

    def _read_meter(self, step: Step, port: WiredPort) -> None:
        unit = ", in dB from the nominal level" * (port.is_audio and not port.meter_at)
        question = f"Measure {port.meter_at or port.port}{unit}. Type the meter's reading, or s to skip:"
        meter = dialogue.ask(question, partial(calibration.number, "the reading"))
        step.measurements = [Measurement("meter", meter, *port.limits or ())]
        readings = [each for each in self._readings(port) if each is not None]
        shown = sum(readings) / len(readings) if len(readings) == calibration.SAMPLES else None
        step.measurements = guided_steps.meter_measurements(port, meter, shown)
        step.judge(otherwise="the board agrees with the meter")

    def _watch_input(self, step: Step, port: WiredPort) -> None:
        """Each pin must be seen at both levels. The time starts again whenever one more has been."""
        is_pulses, is_word = port.kind == Kind.PULSE_IN.value, port.kind == Kind.WORD_IN.value
        action = (
            "make each of its pins change" if is_word else "give it a pulse" if is_pulses else "change it"
        )
        first = self._read(port)
        step.measurements = [] if first is None else [Measurement("before", first)]
        question = f"Press Enter, and {action} within {self._patience_s:g} s. Or type s to skip:"
        dialogue.ask(question, dialogue.parse_enter)
        unmoved, deadline = (1 << port.bits) - 1, time.monotonic() + self._patience_s
        while unmoved and time.monotonic() < deadline:
            value = self._read(port)
            if first is None and value is not None:
                first, step.measurements = value, [Measurement("before", value)]
            elif first is not None and value is not None:
                moved = unmoved & (value > first if is_pulses else int(value) ^ int(first))
                if moved:
                    unmoved, deadline = unmoved & ~moved, time.monotonic() + self._patience_s
                    step.measurements.append(Measurement("then", value))
            time.sleep(POLL_S if unmoved else 0)
        still = [pin for bit, pin in enumerate(port.pins) if unmoved >> bit & 1] or port.pins
        problem = "it has no valid reading" if first is None else f"no change on {', '.join(still)}"
        step.judge(problem * bool(unmoved), "it changed")

    def _drive_output(self, step: Step, port: WiredPort) -> None:
        if self._terms.isolated is None and any(self._wiring[name].needs_isolation for name in step.forced):
            raise dialogue.SkippedError("its equipment was not stated to be isolated")
        if port.limits:
            question = (
                f"Type what the meter showed at {port.meter_at or port.port}, r to repeat or s to skip:"
            )
        else:
            question = "Did it act, and then return to rest? Type y, n, r to repeat or s to skip:"

        def parse(line: str) -> float | None:
            if line.lower() in ("r", "repeat"):
                return None
            return calibration.number("the reading", line) if port.limits else dialogue.parse_yes_or_no(line)

        answer = None
        while answer is None:
            self._force(step, port)
            answer = dialogue.ask(question, parse)
        if port.limits:
            step.measurements.append(Measurement("meter", answer, *port.limits))
            step.judge(otherwise="the meter is within its limits")
        else:
            step.judge("the technician did not see it act" * (not answer), "the technician saw it act")

    def _force(self, step: Step, port: WiredPort) -> None:
        """Force the step's outputs once, and note what reads back during that and after it."""
        what = f"{in_words(step.forced)} for {self._terms.seconds:g} s"
        read_backs = forcing.force(
            self._tester, self._key, self._wiring, step.forced, self._terms, partial(note, f"Forcing {what}")
        )
        if port.read_back is None:
            return

        def measured(what: str, found: float | None, ordered: float) -> Measurement:
            return Measurement(
                what, found, ordered - port.read_back_tolerance, ordered + port.read_back_tolerance
            )

        step.measurements.append(measured("read-back", read_backs[port.port], step.forced[port.port]))
        found = forcing.read_back_at_rest(self._tester, self._wiring, port)
        step.measurements.append(measured("read-back at rest", found, port.safe))

    def _readings(self, port: WiredPort) -> list[float | None]:
        readings = []
        for _ in range(calibration.SAMPLES):
            time.sleep(calibration.SAMPLE_S)
            readings.append(self._read(port))
        return readings

    def _read(self, port: WiredPort) -> float | None:
        return self._tester.persist(partial(forcing.read_value, self._tester, port))
