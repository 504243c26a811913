"""The paper's problem: Y = H X′ + Z on one subcarrier."""
