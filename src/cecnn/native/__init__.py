"""Networks as C: `cecnn export` writes the source, and `Network.native` builds and calls it."""
