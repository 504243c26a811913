"""The noise variance of a snapshot from Y alone, and how far to trust it."""
