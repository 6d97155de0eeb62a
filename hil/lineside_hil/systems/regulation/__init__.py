"""A metro line's service on the rig: many trains, each no more than its times, and the regulator's board."""
