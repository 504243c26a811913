"""Reads a recording: observations, and the arrays that go with them. See `observations`."""
