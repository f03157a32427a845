"""Reading what users write: dates, delivery months, labels, and figures in unlikely units."""
