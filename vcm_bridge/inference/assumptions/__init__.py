"""Checks of what an analysis assumes, one to a file. They warn, and change no estimate."""
