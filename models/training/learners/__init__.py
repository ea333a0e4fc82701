"""Learners: each finds a channel's units and says which spike belongs to which."""
