"""Feature extractors: each describes a spike by a few words."""
