"""Finding an input at which a check fails."""
