"""How `evaluate` runs agents, and the environments that policies were trained in."""
