"""The families that the kernel knows. Importing this does not import numba."""

LOGISTIC, PROBIT, CLOGLOG, POISSON, GAUSSIAN, GAMMA = range(6)
