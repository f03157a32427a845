"""The commands. Each only parses and prints, and imports what it needs when it runs."""
