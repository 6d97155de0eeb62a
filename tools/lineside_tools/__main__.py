"""The `lineside` program. It imports little until it can take Ctrl-C, which ends it with status 130."""

import signal
import sys

INTERRUPTED = 130


def main() -> None:
    """Python can turn Ctrl-C into any error while it imports a module, or into none."""
    presses: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        presses.append(number)
        raise KeyboardInterrupt

    def on_lost_error(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is KeyboardInterrupt:
            import os
            import threading

            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
        else:
            sys.__unraisablehook__(lost)

    try:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
            sys.unraisablehook = on_lost_error
        from lineside_tools import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception:
        if presses:
            sys.exit(INTERRUPTED)
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    main()
