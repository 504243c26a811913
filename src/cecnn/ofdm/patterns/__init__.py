"""From any pilot pattern to lattices. `regions.find_lattices` is the way in."""
