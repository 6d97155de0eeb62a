"""The names of formats and codings that libsndfile lacks, so that none is called damaged."""

import re

from lineside_tools.audio.formats.file_bytes import FileBytes

_CONTAINERS = {
    rb"\0...ftyp3g": "3GP (AMR or AAC)",
    rb"\0...ftyp": "MP4 or M4A (AAC or ALAC)",
    rb"\x30\x26\xb2\x75\x8e\x66": "WMA (Windows Media)",
    rb"#!AMR": "AMR",
    rb"\x02?#!SILK": "SILK",
    rb"\x1a\x45\xdf\xa3": "WebM or Matroska",
    rb"RIFF....AVI ": "AVI",
    rb"RIFF....QLCM": "QCP",
    rb"FLV\x01": "Flash video",
    rb"\.RMF|\.ra\xfd": "RealAudio",
    rb"wvpk": "WavPack",
    rb"MAC .\x0f": "Monkey's Audio (APE)",
    rb"TTA1": "True Audio (TTA)",
    rb"MPCK": "Musepack",
    rb"DSD \x1c|FRM8": "DSD",
    rb"[\x02\x03]ds[s2]": "DSS (Digital Speech Standard)",
    rb"ADIF": "AAC",
    rb"caff\0\x01\0\0desc.{16}aac": "AAC in CAF",
    rb"caff\0\x01\0\0desc.{16}opus": "Opus in CAF",
    rb"caff\0\x01\0\0desc.{16}ima4": "IMA ADPCM in CAF",
}
_BARE_STREAMS = {
    rb"\xff[\xf0\xf1\xf8\xf9]|\x56[\xe0-\xe7]": "AAC",
    rb"\x0b\x77": "AC-3",
    rb"\x7f\xfe\x80\x01": "DTS",
    rb"\0\0\x01\xba|G[\x40\x60].{186}G": "an MPEG video stream",
}
"""These signatures are short or plain, so samples can imitate them."""
_HEAD_BYTES = 192

WAV_TAGS = {
    tag: name
    for name, tags in {
        "OKI ADPCM": (0x10, 0x17),
        "Yamaha ADPCM": (0x20,),
        "TrueSpeech": (0x22,),
        "G.722": (0x65, 0x28F),
        "G.723.1": (0x42, 0x59, 0x111, 0x123, 0x7230),
        "G.726": (0x14, 0x45, 0x64, 0x85),
        "G.728": (0x41,),
        "G.729": (0x83,),
        "AMR": (0x57, 0x58),
        "AAC": (0xFF, 0x1600, 0x1602, 0x1610, 0x706D),
        "WMA": (0x0A, 0x160, 0x161, 0x162, 0x163),
        "AC-3": (0x92, 0x2000),
        "DTS": (0x2001,),
        "Vorbis": (0x566F, 0x674F, 0x6750, 0x6751, 0x676F, 0x6770, 0x6771),
        "Speex": (0xA109,),
        "FLAC": (0xF1AC,),
    }.items()
    for tag in tags
}


def container_at(data: FileBytes, at: int) -> str | None:
    """Return the name of the unsupported container that starts here."""
    return _first_match(_CONTAINERS, data.read(at, _HEAD_BYTES))


def name_at(data: FileBytes, at: int) -> str | None:
    """Return the name of the unsupported container or bare stream that starts here."""
    return _first_match(_CONTAINERS | _BARE_STREAMS, data.read(at, _HEAD_BYTES))


def refusal(name: str) -> str:
    """Say what the audio is, and what to do."""
    return f"holds {name}, which is not supported; convert it first: ffmpeg -i FILE converted.wav"


def _first_match(names: dict[bytes, str], head: bytes) -> str | None:
    return next((name for pattern, name in names.items() if re.match(pattern, head, re.DOTALL)), None)
