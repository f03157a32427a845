"""Why the prices of a book differ from the reference."""
