"""OFDM grids: y = Σ_u h_u x_u + z at each symbol and subcarrier."""
