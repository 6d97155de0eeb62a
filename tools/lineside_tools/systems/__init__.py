"""One folder for each railway system. `lineside_tools.plugins` lists the files that a folder may have."""
