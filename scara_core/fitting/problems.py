"""Why a fit cannot be used."""

import enum


class FitProblem(enum.IntEnum):
    """Why an arm's fit cannot be used."""

    NONE = 0
    TOO_FEW = 1
    """No more responses than terms."""
    SINGULAR = 2
    """A term is constant, or a combination of the others."""
    SEPARATED = 3
    """The maximum-likelihood estimate is infinite."""
    NOT_CONVERGED = 4
    NO_VARIATION = 5
    """All counts are zero, or the residual variance is."""
