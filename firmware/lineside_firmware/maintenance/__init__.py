"""The maintenance service's logic: UDS (ISO 14229), with no link, disk or clock of its own."""
