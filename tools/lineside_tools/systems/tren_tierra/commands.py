"""Tren-Tierra's command: `lineside encode`."""

from pathlib import Path
from typing import Annotated

import typer

SILENCE_S = 0.1
FORMATS = {".wav": "WAV", ".flac": "FLAC"}


def encode(
    train: Annotated[str, typer.Option(metavar="123456", help="Six digits. A to F give a raw address.")],
    code: Annotated[str, typer.Option(metavar="08", help="Two hex digits.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="F.wav", help="A WAV or FLAC file.")],
    rate: Annotated[int, typer.Option(metavar="HZ", help="The sample rate.")] = 48_000,
) -> None:
    """Write a test telegram as audio, at the nominal level."""
    import io
    import re

    import numpy as np
    import soundfile

    from lineside_boards import files
    from lineside_boards.reading.errors import InputError, quoted, unknown
    from lineside_firmware.tren_tierra.signals import MODEM
    from lineside_firmware.tren_tierra.telegram import Telegram
    from lineside_hal.dsp.fsk import modulate
    from lineside_tools import terminal
    from lineside_tools.audio import recording

    if not re.fullmatch("[0-9A-Fa-f]{6}", train):
        raise InputError(
            f"--train is {quoted(train)}; allowed: six digits, with leading zeros, such as 004512"
        )
    if not re.fullmatch("(0[xX])?[0-9A-Fa-f]{1,2}", code):
        raise InputError(f"--code is {quoted(code)}; allowed: two hex digits, from 00 to FF")
    if output.suffix.lower() not in FORMATS:
        raise unknown("kind of file", output.suffix, FORMATS)
    recording.check_rate(rate)

    frame = Telegram(train.upper(), int(code, 16)).to_frame()
    samples = np.pad(modulate(MODEM, frame, rate), round(SILENCE_S * rate))
    encoded = io.BytesIO()
    try:
        soundfile.write(encoded, samples, rate, "PCM_16", format=FORMATS[output.suffix.lower()])
    except soundfile.LibsndfileError as error:
        raise InputError(f"{output}: cannot be written at {rate} Hz: {error.error_string}") from None
    files.write(output, encoded.getvalue())
    terminal.note(f"Wrote {output}: {frame.hex(' ').upper()}")


COMMANDS = [encode]
