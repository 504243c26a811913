"""Judges a recorded grid that has no true channel. `capture.Capture` is the way in."""
