"""From a contract's terms to its legs and its price."""
