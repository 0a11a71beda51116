"""Market conventions: dates, discount curves, and the ISDA standard model."""
