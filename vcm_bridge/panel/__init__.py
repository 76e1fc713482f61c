"""The immutable panel, its times and its learnt preparation."""
