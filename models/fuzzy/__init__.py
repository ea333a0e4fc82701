"""The fuzzy inference engine, which the `fuzzy` features and the `spikiness` gate share."""
