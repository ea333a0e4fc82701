"""Design-space sweeps: the grid of designs, measuring its points, and showing the best."""
