"""A GSM-R modem that takes AT commands. docs/systems/gsmr/cab-radio.md lists them."""
