"""The covariate generator: where simulated patients come from."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.component import Component, label
from scara_core.base.errors import PluginError, shown


@attrs.frozen(kw_only=True)
class CovariateGenerator(Component):
    """Draws one or more named columns for independent, identically distributed patients.

    A subclass gives `names`, and `draw`, which returns an array `(size,)` for each name.

    Examples:
        >>> import numpy as np
        >>> from scara_core import CovariateGenerator
        >>> class Lactate(CovariateGenerator):
        ...     names = ("lactate",)
        ...
        ...     def draw(self, rng, size):
        ...         return {"lactate": rng.lognormal(0.7, 0.5, size)}
        >>> Lactate().draw(np.random.default_rng(1), 3)["lactate"].shape
        (3,)
    """

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        # Only what the class states outright: a property may need work that is not yet due.
        names, categories = (getattr(type(self), name) for name in ("names", "categories"))
        if isinstance(names, str):
            raise PluginError(
                f"{label(self)} has names = {shown(names)}, which is not a list. "
                f"Write names = [{shown(names)}]."
            )
        if isinstance(categories, list | tuple | set | str):
            raise PluginError(
                f"{label(self)} has categories = {shown(categories)}. "
                'Give the levels by column: categories = {"sex": ["female", "male"]}.'
            )

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """The columns that `draw` returns."""

    @property
    def categories(self) -> Mapping[str, Sequence[str]]:
        """The levels of each column that holds labels, the reference first."""
        return {}

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Mapping[str, NDArray[Any]]:
        """Each column as an array `(size,)` of numbers or labels, with no randomness but `rng`."""
