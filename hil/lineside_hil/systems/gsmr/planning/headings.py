"""What the columns and keywords of GSM-R sheets may be called, in English, in Spanish and by loggers."""

from lineside_boards.reading import Column
from lineside_boards.reading.tables.units import Units, folded, units

_HEADINGS = {
    "kind": "type, tipo, tipo emplazamiento",
    "name": "nombre, código, nombre emplazamiento, emplazamiento, site name, estación, site, bts, id",
    "km": "pk, p k, punto kilométrico, kilómetro, kilometraje, kp, chainage, kilometre, posición, position",
    "from_km": "pk inicio, pk inicial, desde, pk desde",
    "to_km": "pk fin, pk final, hasta, pk hasta",
    "height_m": "altura, height, altura mástil, altura torre, altura antena, mast height, antenna height",
    "antenna": "antena, tipo antena",
    "terrain": "terreno, tipo terreno",
    "power_dbm": "potencia, potencia tx, tx power",
    "traffic_e": "tráfico, traffic, tráfico ofrecido, erlangs",
    "loss_db_per_km": "atenuación, attenuation",
    "speed_kmh": "velocidad, velocidad máxima",
    "repeater_spacing_m": "separación repetidores",
    "currency": "moneda",
    "site": "bts",
    "cell": "celda",
    "channels": "canales, arfcn",
    "neighbours": "vecinas, celdas vecinas, neighbors",
    "ring": "anillo",
    "cable_mm2": "sección, sección cable",
    "profile": "perfil",
    "users": "usuarios",
    "calls_per_h": "llamadas/h, llamadas/hora, llamadas por hora, llamadas hora, calls/h, calls per hour",
    "duration_s": "duración, duration, duración media, duración llamada, call duration",
    "item": "concepto, partida, elemento, artículo, material",
    "price": "precio, precio unitario, unit price, coste unitario, coste, cost",
    "per": "por",
    "level_dbm": "nivel, level, rxlev, rx lev, rxlevel, rx level, rxlev sub, rxlevsub, rxlev full, "
    "rxlevfull, nivel señal, nivel rx, signal level, signal strength, rssi, señal, signal, "
    "potencia recibida, nivel servidora, serving level, dbm",
}
_KEYWORDS = {
    "kind": {
        "site": "bts emplazamiento",
        "repeater": "for repetidor",
        "tunnel": "tunel",
        "cell": "celda",
        "line": "linea",
    },
    "terrain": {
        "open": "abierto rural",
        "quasi-open": "semiabierto semi-abierto casi-abierto cuasi-abierto",
        "suburban": "suburbano",
        "urban": "urbano",
    },
    "coverage": {"voice": "voz"},
    "per": {"site": "emplazamiento bts", "repeater": "repetidor", "line": "linea"},
    "item": {
        "transceiver": "transceptor trx",
        "licence": "licencia license",
        "coax": "coaxial",
        "master-unit": "unidad-maestra",
        "repeater": "repetidor",
        "fibre": "fibra fibra-optica fiber",
    },
}
_CURRENCY_SIGNS = {"gbp": "£", **dict.fromkeys(("usd", "mxn", "ars", "clp", "cop", "cad", "aud"), "$")}


def column(name: str, more_units: Units | None = None) -> Column:
    return Column(name, _HEADINGS[name].split(", ") if name in _HEADINGS else (), more_units or {})


def money(currency: str) -> Units:
    """Return how prices in a line's currency may be marked."""
    return units(f"€ EUR euro euros {currency} {_CURRENCY_SIGNS.get(folded(currency), '')}")


def keyword(column: str, text: str) -> str:
    """Return the choice that a cell stands for, as a line file spells it."""
    word = folded(text).replace("_", "-")
    return next((own for own, others in _KEYWORDS.get(column, {}).items() if word in others.split()), word)
