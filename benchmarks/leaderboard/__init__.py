"""`make leaderboard`: our rebuild of Sionna Bench's scenario for MIMO-OFDM channel estimation."""
