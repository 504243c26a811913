"""The data as pilots. `refinement.refine` is the way in."""
