"""Atkinson's D_A-optimal biased coin."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import AllocationRule, AllocationView, Departure, Floats, Ints, Layout, Limit, State
from scara_plugins._wording import strata_words
from scara_plugins.allocation._open_arms import open_sets
from scara_plugins.allocation._shares import shares
from scara_plugins.allocation._strata import own_stratum
from scara_plugins.allocation._targeted import Stratified
from scara_plugins.allocation.equal import Equal
from scara_plugins.allocation.target import TargetName

# A term is a combination of earlier ones if it has less than this fraction of its squares left.
_COLLINEAR = 1e-11


@attrs.frozen(kw_only=True)
class Atkinson(Stratified):
    """A biased coin that balances the formula's terms, numeric ones too, between the arms.

    Probabilities are in proportion to d_k, the gain in precision of the differences between arms
    from giving the patient arm k, in a linear model whose slopes the arms share. With two arms,
    d = (1 ∓ b)², where b = ξ′(Z′Z)⁻¹Z′a and a = ±1 holds the past assignments. A target t skews
    this to d_k t_k²/(1 − t_k).
    """

    kind = "atkinson"

    target: TargetName | AllocationRule = attrs.field(factory=Equal)
    """The shares t to aim at, taken at the average patient. They skew the coin to d_k t_k²/(1 −
    t_k), and a named target makes it response-adaptive. Default: equal.
    """

    def initial_state(self, layout: Layout, replicates: int) -> State:
        state = super().initial_state(layout, replicates)
        size = len(layout.terms) + len(layout.arms)
        return {**state, "products": np.zeros((*state["counts"].shape[:2], size, size))}

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        super().record_assignment(view, arms)
        row = np.concatenate([view.patient.x, _centred(len(view.layout.arms))[arms]], axis=1)
        at = own_stratum(view, self.strata) if self.strata else np.s_[:, 0]
        view.state["products"][at] += np.einsum("ri,rj->rij", row, row)

    def probabilities(self, view: AllocationView) -> Floats:
        _, target = self._stratum(view)
        products, x = view.state["products"][own_stratum(view, self.strata)], view.patient.x
        if view.verdicts is None:
            gain = _gain(products, x)
        else:
            gain = np.zeros(target.shape)
            for rows, arms in open_sets(view):
                gain[np.ix_(rows, arms)] = _gain(*_closed_as_terms(products[rows], x[rows], arms))
        return shares(gain * target**2 / np.maximum(1 - target, 1e-16), target)

    def departures(self) -> Mapping[Departure, str]:
        return self._departures(
            {
                "history": "it follows the past patients' covariates and arms",
                "positive": "an arm that would add no precision gets no chance",
            }
        )

    def limit(self) -> Limit:
        return self._limit()

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = self._target_words(layout)
        text = (
            "Atkinson's biased coin balances the model's terms between the arms. Below, d is "
            "the gain in precision of the differences between arms if the patient gets that "
            f"arm, in a linear model with common slopes. {target}{strata_words(self.strata)}"
        )
        return text, r"p_k \propto \frac{d_k \, t_k^2}{1 - t_k}" + formula


def _centred(arms: int) -> Floats:
    return np.eye(arms) - 1 / arms


def _closed_as_terms(products: Floats, x: Floats, arms: Ints) -> tuple[Floats, Floats]:
    """The products and the new row, with only `arms` to compare: the others become terms."""
    terms, size = x.shape[1], products.shape[1]
    if len(arms) == size - terms:
        return products, x
    order = [*np.delete(np.arange(size), terms + arms), *(terms + arms)]
    change = np.eye(size)[:, order]
    change[:, -len(arms) :] = change[:, -len(arms) :] @ _centred(len(arms))
    closed = np.full((len(x), size - terms - len(arms)), -1 / (size - terms))
    return change.T @ products @ change, np.hstack([x, closed])


def _gain(products: Floats, x: Floats) -> Floats:
    """d_k = u_k′S⁻¹u_k, `(replicates, arms)`; all 0 for a patient unlike any before.

    With the arms' centred indicators regressed on the terms, S is the past patients' residual sum
    of squares and u_k the new patient's residual in arm k. One Gaussian elimination, of the sums of
    products bordered by the new patient's row in each arm, gives both, and can skip a lost term.
    """
    size, terms = products.shape[1], x.shape[1]
    arms = size - terms
    work = np.empty((size, size + arms, len(x)))
    work[:, :size] = products.transpose(1, 2, 0)
    work[:terms, size:] = x.T[:, None]
    work[terms:, size:] = _centred(arms)[..., None]
    squares = work[range(size), range(size)]
    # S is singular along the sum of the arms, and until every difference can be estimated.
    work[range(terms, size), range(terms, size)] += 1e-9 * (1 + squares[terms:])
    gain, novel = np.zeros((arms, len(x))), np.zeros(len(x), bool)
    for j in range(size):
        pivot, residual = work[j, j], work[j, size:]
        kept = pivot > _COLLINEAR * squares[j]
        row = work[j, j + 1 :] / np.where(kept, pivot, np.inf)
        if j < terms:
            novel |= ~kept & (residual[0] ** 2 > _COLLINEAR * squares[j])
        else:
            gain += residual * row[-arms:]
        work[j + 1 :, j + 1 :] -= work[j, j + 1 : size, None] * row
    return np.asarray((gain * ~novel).T)
