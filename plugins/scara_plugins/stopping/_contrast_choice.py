"""The fields with which a stopping rule names its contrast."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import attrs
import numpy as np

from scara_core import Contrast, Floats, InputError, Layout, StoppingRule


@attrs.frozen(kw_only=True, slots=False)
class ContrastChoice(StoppingRule):
    """Default: every term's difference from the reference arm, for every other arm."""

    arms: Sequence[str] | None = None
    """Compare these arms with the first of them."""
    terms: Sequence[str] | None = None
    """Compare only these terms."""
    weights: Sequence[Mapping[str, Mapping[str, float]]] | None = None
    """Each component of the contrast as a table of weights by arm and term."""
    matrix: Sequence[Sequence[float]] | None = None
    """H′: a row for each component, over the coefficients ordered by arm and then by term."""

    def validate_fields(self) -> None:
        super().validate_fields()
        by_name = self.arms is not None or self.terms is not None
        if by_name + (self.weights is not None) + (self.matrix is not None) > 1:
            raise InputError("name the contrast in one way: arms and terms, weights, or matrix.")
        require_names(self.arms, "arms", least=2)
        require_names(self.terms, "terms", least=1)
        for name in ("weights", "matrix"):
            if getattr(self, name) == ():
                raise InputError(f"{name} = [] is too short. List at least 1.")
        if self.matrix is not None:
            if len({len(row) for row in self.matrix}) > 1:
                raise InputError(
                    "the rows of matrix differ in length. Give each one per coefficient."
                )
            _require_full_rank(np.array(self.matrix), "matrix")

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        self._contrast(layout)

    def _contrast(self, layout: Layout) -> Contrast:
        return _build(self, layout)

    def _true_value(self, layout: Layout, coefficients: Floats) -> Floats:
        return true_value(self._contrast(layout), layout, coefficients)

    def _require_one_quantity(self, layout: Layout, subject: str) -> None:
        labels = self._contrast(layout).labels
        if len(labels) == 1:
            return
        mend = (
            "Name two arms and one term, such as terms = ['Intercept'], or give one row of weights."
        )
        if layout.on_effects:
            mend = "Name two arms, or use kind = 'multi_arm' to test each against the first."
        raise InputError(
            f"{subject} tests one quantity, but the contrast has {len(labels)}: "
            f"{'; '.join(labels[:6])}. {mend}"
        )


def true_value(contrast: Contrast, layout: Layout, coefficients: Floats) -> Floats:
    """The contrast of these coefficients, exactly 0 where it differs only by rounding."""
    value, size = contrast.of(coefficients), np.abs(contrast.weights * coefficients).sum((1, 2))
    # An estimand's true values are integrated numerically.
    error = np.minimum(5e-5, 1e-3 * size) if layout.on_effects else 0
    return np.where(np.abs(value) <= np.maximum(1e-12 * size, error), 0.0, value)


def require_names(names: Sequence[str] | None, field: str, *, least: int) -> None:
    """Refuse a list of arms or terms that is too short, or repeats a name."""
    if names is None:
        return
    if len(names) < least:
        raise InputError(f"{field} = {list(names)} is too short. List at least {least}.")
    if len(set(names)) < len(names):
        raise InputError(
            f"{field} = {list(names)} repeats a name, so the contrast is rank-deficient. "
            "List each once."
        )


@lru_cache(maxsize=32)
def _build(choice: ContrastChoice, layout: Layout) -> Contrast:
    shape = (len(layout.arms), len(layout.terms))
    names = layout.coefficients().labels
    if choice.matrix is not None:
        if len(choice.matrix[0]) != len(names):
            raise InputError(
                f"the rows of matrix have {len(choice.matrix[0])} entries. "
                f"Give each {len(names)}, for: {', '.join(names)}."
            )
        weights = np.array(choice.matrix).reshape(-1, *shape)
    elif choice.weights is not None:
        weights = np.zeros((len(choice.weights), *shape))
        for row, by_arm in zip(weights, choice.weights, strict=True):
            for arm, by_term in by_arm.items():
                for term, weight in by_term.items():
                    row[layout.arm_index(arm), layout.term_index(term)] = weight
        _require_full_rank(weights.reshape(len(weights), -1), "weights")
    else:
        return layout.differences(choice.arms, choice.terms)
    _require_free(weights, layout, "weights" if choice.matrix is None else "matrix")
    return Contrast(weights, [_label(row.ravel(), names) for row in weights])


def _require_free(weights: Floats, layout: Layout, field: str) -> None:
    """Refuse rows that shared terms or a baseline make always 0, or a repeat of earlier rows."""
    own = len(layout.terms) - len(layout.shared)
    free = weights / np.linalg.norm(weights, axis=(1, 2), keepdims=True)
    free[:, 0, own:], free[:, 1:, own:] = free[:, :, own:].sum(axis=1), 0
    causes = ["a shared term is the same in every arm"] if layout.shared else []
    if layout.has_baseline:
        free[:, 0, layout.term_index("Intercept")] = 0
        causes.append(f"the intercept of {layout.arms[0]!r} is fixed at 0")
    for n in range(1, len(free) + 1) if causes else ():
        if np.linalg.matrix_rank(free[:n].reshape(n, -1), tol=1e-9) < n:
            fault = "0" if np.abs(free[n - 1]).max() < 1e-9 else "a combination of earlier rows"
            raise InputError(
                f"row {n} of {field} is {fault} whatever the data, since {' and '.join(causes)}. "
                "Remove that row, or compare terms that each arm has for itself."
            )


def _label(weights: Floats, names: Sequence[str]) -> str:
    parts = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}({name})"
        for weight, name in zip(weights, names, strict=True)
        if weight
    )
    return " ".join(parts).removeprefix("+ ")


def _require_full_rank(rows: Floats, field: str) -> None:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit = rows / np.where(lengths > 0, lengths, 1)
    if np.linalg.matrix_rank(unit, tol=1e-6) == len(rows):
        return
    first = next(
        n for n in range(1, len(rows) + 1) if np.linalg.matrix_rank(unit[:n], tol=1e-6) < n
    )
    raise InputError(
        f"{field} is rank-deficient: row {first} is zero, or a combination of the rows before it. "
        "Remove that row."
    )
