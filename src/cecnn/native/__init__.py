"""Networks as C: `cecnn export` writes the source, and a network's `native` builds and calls it."""
