from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lineside_tools.audio.decoding import Found


def decode(
    audio: Annotated[
        str, typer.Argument(metavar="AUDIO", help="WAV, FLAC, OGG or MP3; or - for raw 16-bit mono on stdin.")
    ],
    signal: Annotated[
        str,
        typer.Option(
            metavar="uic|carpet|track-code",
            help="Tren-Tierra, the automatic pilot's tones, or a track circuit.",
        ),
    ] = "uic",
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
    from lineside_tools import recording, terminal
    from lineside_tools.audio.decoding import PausingDecoder
    from lineside_tools.audio.pipe import Pause
    from lineside_tools.carpet import CarpetDecoder
    from lineside_tools.track_code import TrackCodeDecoder
    from lineside_tools.uic import UicDecoder

    decoders: dict[str, type[UicDecoder | CarpetDecoder | TrackCodeDecoder]] = {
        "uic": UicDecoder,
        "carpet": CarpetDecoder,
        "track-code": TrackCodeDecoder,
    }
    if signal not in decoders:
        raise unknown("signal", signal, decoders)
    if (audio == "-") != (rate is not None):
        raise InputError("raw samples on stdin (-) need --rate, and a file states its own")
    count = samples = 0

    def show(findings: "list[Found]") -> None:
        nonlocal count
        count += len(findings)
        for found in findings:
            t = round(found.t, 3)
            print(json.dumps({"t": t, "type": found.type, **found.fields}) if as_json else _in_words(found))
        sys.stdout.flush()

    with located(audio if rate is None else "stdin"):
        if rate is None:
            source = recording.open_file(Path(audio))
        else:
            source = recording.open_stream(cast(BufferedReader, sys.stdin.buffer), rate)
        decoder = PausingDecoder(decoders[signal](source.channels, live=rate is not None))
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
        sought = {"uic": "telegram or tone", "carpet": "tone", "track-code": "track code"}[signal]
        terminal.note(f"No {sought} in {samples / RATE:.2f} s of audio.")


def _in_words(found: "Found") -> str:
    fields = found.fields
    if isinstance(tones := fields.get("tones"), list):
        return f"{found.t:9.3f} s  tones     {' '.join(tones) or 'none'}"
    if found.type == "track-code":
        return f"{found.t:9.3f} s  code      {fields['code']}"
    if found.type == "tone":
        return f"{found.t:9.3f} s  tone      {fields['name']} for {fields['duration_s']:.2f} s"
    crc = f"CRC good  {fields['meaning']}" if fields["crc_ok"] else "CRC BAD"
    return f"{found.t:9.3f} s  telegram  train {fields['train']}  code {fields['code']}  {crc}"
