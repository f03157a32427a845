"""The study of an existing store."""
