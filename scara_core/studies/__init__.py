"""Simulation studies: simulate, compare, calibrate and Table 1."""
