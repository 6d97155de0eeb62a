"""One package for each railway system: its layout, plant, faults and checks."""
