"""GSM-R: a radio site's controller, and the cab radio's. Requirements: docs/systems/gsmr.md."""

from lineside_firmware.maintenance.troubles import Trouble

CONTROLLERS = {
    "supply-transfer": "site.supply:SupplyTransfer",
    "site-battery": "site.battery:SiteBattery",
    "spare-transceiver": "site.transceivers:SpareTransceiver",
    "e1-ring": "site.ring:E1Ring",
    "repeater-alarms": "site.repeaters:RepeaterAlarms",
    "site-reporter": "site.reporter:SiteReporter",
    "cab-radio": "cab.radio:CabRadio",
}

CALLS_FOR_HELP = ("emergency-asked",)

TROUBLES = {
    "site-alarm": Trouble(0x500001, "site-normal", "^[^:]*"),
    "modem-lost": Trouble(0x500002, "modem-ready"),
    "modem-restarted": Trouble(0x500003),
    "network-lost": Trouble(0x500004, "network-found"),
    "call-lost": Trouble(0x500005),
    "emergency-failed": Trouble(0x500006),
}
