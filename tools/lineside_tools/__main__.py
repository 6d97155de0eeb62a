"""The `lineside` program. It imports nothing until it can take Ctrl-C, which ends it with status 130."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from lineside_tools.commands.interrupts import as_keyboard_interrupt

        with as_keyboard_interrupt():
            from lineside_tools import cli

            cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
