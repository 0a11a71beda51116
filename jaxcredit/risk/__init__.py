"""From prices to Greeks and hedges."""
