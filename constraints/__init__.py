"""Device capacities, pin maps and timing constraints, as data."""
