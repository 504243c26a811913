"""The network behind `universal`."""
