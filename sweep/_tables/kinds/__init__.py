"""The kinds of table that a study may name, each with its schema."""
