"""Random set-ups with several of a real radio's flaws at once, scored against least squares."""
