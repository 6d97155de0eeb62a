"""Draws the share of telegrams read against Eb/N0."""

from collections.abc import Sequence
from typing import TypeAlias

Curves: TypeAlias = dict[str, dict[str, list[float]]]
"""By transmitter and by decoder, the percentage read at each level."""

WIDTH, HEIGHT = 660, 300
_COLOURS = ("#17508f", "#c77700", "#1b7f4b", "#a3266b")
_STYLES = ('stroke-width="2.4"', 'stroke-width="1.4" stroke-dasharray="5 3"')


def draw(levels_db: Sequence[int], curves: Curves) -> str:
    def x(db: float) -> float:
        return round(WIDTH * (db - levels_db[0]) / (levels_db[-1] - levels_db[0]), 1)

    def y(percent: float) -> float:
        return round(HEIGHT * (1 - percent / 100), 1)

    def line(path: str, colour: str, style: str = "") -> str:
        return f'<path d="{path}" fill="none" stroke="{colour}" {style}/>'

    def text(at_x: float, at_y: float, words: object, anchor: str = "start", more: str = "") -> str:
        return f'<text x="{at_x}" y="{at_y}" text-anchor="{anchor}" {more}>{words}</text>'

    parts = [f'<rect x="-60" y="-20" width="{WIDTH + 320}" height="{HEIGHT + 70}" fill="#fff"/>']
    for db in levels_db[::2]:
        parts += line(f"M{x(db)} 0V{HEIGHT}", "#e3e7ec"), text(x(db), HEIGHT + 18, db, "middle")
    for percent in (0, 20, 40, 60, 80, 95, 100):
        colour = "#7b8490" if percent == 95 else "#e3e7ec"
        parts += line(f"M0 {y(percent)}H{WIDTH}", colour), text(-8, y(percent) + 4, percent, "end")
    parts.append(text(WIDTH / 2, HEIGHT + 40, "Eb/N0 in white noise (dB)", "middle"))
    parts.append(text(-HEIGHT / 2, -42, "Telegrams read (%)", "middle", 'transform="rotate(-90)"'))
    keys = [
        (name, "#1c2430", style) for name, style in zip(next(iter(curves.values())), _STYLES, strict=True)
    ]
    for (name, decoders), colour in zip(curves.items(), _COLOURS, strict=True):
        keys.append((name, colour, _STYLES[0]))
        for shares, style in zip(decoders.values(), _STYLES, strict=True):
            points = (f"{x(db)} {y(share)}" for db, share in zip(levels_db, shares, strict=True))
            parts.append(line(f"M{'L'.join(points)}", colour, style))
    for row, (name, colour, style) in enumerate(keys):
        key_y = 20 + 22 * row + 16 * (row >= len(_STYLES))
        parts += line(f"M{WIDTH + 16} {key_y}h28", colour, style), text(WIDTH + 52, key_y + 4, name)
    box, font = f"-60 -20 {WIDTH + 320} {HEIGHT + 70}", 'font-family="sans-serif" font-size="13"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" {font}>', *parts, "</svg>\n"])
