"""Judges a recorded grid that has no true channel. `inspect_file` is the way in."""
