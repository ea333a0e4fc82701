"""Gates: each throws out triggers that are not spikes."""
