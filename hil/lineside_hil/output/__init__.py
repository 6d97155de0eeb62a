"""Writers for a result. Each has `write(result, file)`."""
