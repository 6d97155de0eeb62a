def shunt(wagons: int) -> None:
    """Shunt some wagons."""
    print(f"shunted {wagons}")


COMMANDS = [shunt]
