"""The kernel rig: boards on the Linux back end, against Debian's own drivers in a virtual machine."""
