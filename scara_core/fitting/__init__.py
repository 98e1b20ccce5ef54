"""Fits, fitters and their arithmetic. Nothing here knows a family."""
