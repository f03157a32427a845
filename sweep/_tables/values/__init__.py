"""What one cell or heading says: a number, a time, a unit or a product."""
