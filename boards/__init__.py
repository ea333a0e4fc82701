"""Board designs, synthesis, place and route, and the cost estimator."""
