"""`lineside decode`. Each system's `decoder.py` gives the signals that it can find."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

if TYPE_CHECKING:
    from lineside_tools.audio.decoding import Finding

_SIGNAL_HELP = "The kind of signal to find."


class DecodeCommand(TyperCommand):
    """A command whose help lists the signals. It loads them only then, since decoders are slow to load."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from lineside_tools.audio.decoding import signal_kinds

        kinds = dict(signal_kinds())
        option: Any = next(each for each in self.params if each.name == "signal")
        sources = "; ".join(f"{name} for {kind.source}" for name, kind in kinds.items())
        option.help = f"{_SIGNAL_HELP.rstrip('.')}: {sources}."
        super().format_help(ctx, formatter)


def decode(
    audio: Annotated[
        str, typer.Argument(metavar="AUDIO", help="WAV, FLAC, OGG or MP3; or - for raw 16-bit mono on stdin.")
    ],
    signal: Annotated[str, typer.Option(metavar="NAME", help=_SIGNAL_HELP)] = "uic",
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="The sample rate of stdin.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
) -> None:
    """Find the telegrams, tones or track codes in a recording."""
    import json
    import sys
    from io import BufferedReader
    from typing import cast

    from lineside_boards.reading import InputError, unknown
    from lineside_boards.reading.errors import located
    from lineside_hal.dsp.levels import RATE
    from lineside_tools import terminal
    from lineside_tools.audio import recording
    from lineside_tools.audio.decoding import PausingDecoder, signal_kinds
    from lineside_tools.audio.pipe import Pause

    kind = next((each for name, each in signal_kinds() if name == signal), None)
    if kind is None:
        raise unknown("signal", signal, dict(signal_kinds()))
    if (audio == "-") != (rate is not None):
        raise InputError("raw samples on stdin (-) need --rate, and a file states its own")
    count = samples = 0

    def show(findings: "list[Finding]") -> None:
        nonlocal count
        count += len(findings)
        for found in findings:
            if as_json:
                print(json.dumps({"t": round(found.at_s, 3), "type": found.type, **found.fields}))
            else:
                terminal.say(f"{found.at_s:9.3f} s  {kind.describe(found)}")
        sys.stdout.flush()

    with located(audio if rate is None else "stdin"):
        if rate is None:
            source = recording.open_file(Path(audio))
        else:
            source = recording.open_stream(cast(BufferedReader, sys.stdin.buffer), rate)
        decoder = PausingDecoder(kind.decoder(source.channels, rate is not None))
        with terminal.progress(audio, source.duration_s) as done:
            try:
                for chunk in source.chunks:
                    if isinstance(chunk, Pause):
                        show(decoder.pause(chunk.held_back))
                        continue
                    show(decoder.feed(chunk))
                    samples += len(chunk)
                    done(samples / RATE)
            finally:
                # Damage or Ctrl-C must not cost what was read before it.
                show(decoder.finish())
                for note in source.notes():
                    terminal.note(f"note: {audio}: {note}")
    if not count:
        terminal.note(f"No {kind.sought} in {samples / RATE:.2f} s of audio.")
