"""Simulators of channels on a grid, and the mix to train on."""
