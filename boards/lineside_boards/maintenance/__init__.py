"""The maintenance service and its links. It is a process of its own, beside the control loop's."""
