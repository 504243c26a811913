"""Noise and interference on a lattice of pilots. Begin with `measure` in measurement.py."""
