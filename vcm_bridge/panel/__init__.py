"""The immutable panel, and the ways to make one."""
