"""The re-randomisation test."""
