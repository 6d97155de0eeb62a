"""GSM-R: the controllers of a radio site, and the cab radio. See docs/systems/gsmr/README.md."""

CONTROLLERS = {
    "supply-transfer": "site.supply:SupplyTransfer",
    "site-battery": "site.battery:SiteBattery",
    "spare-transceiver": "site.transceivers:SpareTransceiver",
    "e1-ring": "site.ring:E1Ring",
    "repeater-alarms": "site.repeaters:RepeaterAlarms",
    "site-reporter": "site.reporter:SiteReporter",
    "cab-radio": "cab.radio:CabRadio",
}
