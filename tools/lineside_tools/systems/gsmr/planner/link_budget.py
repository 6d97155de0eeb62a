"""`lineside plan link-budget`: a GSM-R link budget, both ways."""

from typing import Annotated, Any

import typer


def link_budget(
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A figure of the budget, such as antenna_dbi=21."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the budget as JSON.")] = False,
) -> None:
    """Work out a GSM-R link budget both ways, the range, and how far apart sites and repeaters may be."""
    import json

    from lineside_boards.reading.toml import validate_settings
    from lineside_hil.systems.gsmr.planning import budget

    link = validate_settings(budget.Link, settings or ())
    downlink_db, uplink_db = link.downlink_loss_db(link.level_dbm), link.uplink_loss_db(link.level_dbm)
    range_km = budget.range_km(min(downlink_db, uplink_db), link.height_m, link.terrain)
    overlap_m = budget.overlap_m(link.speed_kmh)
    figures = {
        "settings": link.model_dump(),
        "fade_margin_db": round(link.fade_margin_db, 1),
        "eirp_dbm": round(link.eirp_dbm, 1),
        "downlink_loss_db": round(downlink_db, 1),
        "cab_eirp_dbm": round(link.cab_eirp_dbm, 1),
        "uplink_level_dbm": round(link.uplink_level_dbm(link.level_dbm), 1),
        "uplink_loss_db": round(uplink_db, 1),
        "limited_by": "downlink" if downlink_db <= uplink_db else "uplink",
        "range_km": round(range_km, 2),
        "is_extrapolated": not (1 <= range_km <= 20 and link.height_m >= 30),
        "overlap_m": round(overlap_m),
        "site_spacing_km": round(max(0, 2 * range_km - overlap_m / 1000), 2),
        "first_repeater_m": round(budget.FIRST_REPEATER_M),
        "next_repeater_m": round(budget.NEXT_REPEATER_M),
    }
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        _show(figures | link.model_dump())


def _show(figures: dict[str, Any]) -> None:
    from lineside_tools.terminal import aligned, say, say_finding

    budget = (
        ("", "downlink", "uplink"),
        ("Power, dBm", "{power_dbm:g}", "{cab_power_dbm:g}"),
        ("EIRP, dBm", "{eirp_dbm:g}", "{cab_eirp_dbm:g}"),
        ("Level needed, dBm", "{level_dbm:g}", "{uplink_level_dbm:g}"),
        ("Fade margin, dB", *["{fade_margin_db:g}"] * 2),
        ("Safety margin, dB", *["{safety_db:g}"] * 2),
        ("Most path loss, dB", "{downlink_loss_db:g}", "{uplink_loss_db:g}"),
    )
    reach = (
        (
            "Range",
            "{range_km:g} km, set by the {limited_by}, from a {height_m:g} m mast in {terrain} terrain",
        ),
        ("Overlap", "{overlap_m} m at {speed_kmh:g} km/h"),
        ("Sites", "up to {site_spacing_km:g} km apart"),
        ("Repeaters", "up to {first_repeater_m} m from the site, and {next_repeater_m} m from each other"),
    )
    for rows in (budget, reach):
        for text in aligned([cell.format_map(figures) for cell in row] for row in rows):
            say(text)
        if rows is budget:
            say()
    if figures["is_extrapolated"]:
        say_finding("warning", "Okumura-Hata was fitted to masts from 30 m, and to paths of 1 to 20 km")
