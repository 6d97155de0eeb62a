def siding_length(wagons: int) -> None:
    """Work out the length of a siding."""
    print(f"{15 * wagons} m")


TOPICS = [siding_length]
