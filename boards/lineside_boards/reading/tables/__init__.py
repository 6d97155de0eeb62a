"""The parts of the table reader, `lineside_boards.reading.table`."""
