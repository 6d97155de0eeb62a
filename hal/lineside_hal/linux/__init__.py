"""The Linux back end. Each device has a driver on a thread of its own, and the loop never waits for one."""
