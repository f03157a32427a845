"""Models whose prices jump."""
