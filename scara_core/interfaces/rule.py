"""What allocation and stopping rules share."""

from collections.abc import Iterable

import attrs

from scara_core.base.component import Component
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model


@attrs.frozen(kw_only=True)
class Rule(Component):
    """What allocation and stopping rules share."""

    @property
    def uses_fit(self) -> bool:
        """Whether the rule reads `view.fit`. If not, an unusable fit does not hold it back."""
        return True

    def validate_model(self, model: Model) -> None:
        """Raise `InputError` if the rule means nothing for `model`. Runs as a design is built."""

    def validate_layout(self, layout: Layout) -> None:
        """Raise `InputError` if the fields do not fit the arms, terms or covariates.

        Runs once the categories' levels are known, before the first patient.
        """

    def warnings_for_design(self, layout: Layout) -> Iterable[str]:
        """Sentences about fields that are valid but would mislead, each with its mend.

        Raise `InputError` for a value that is absurd. New work is then refused, while a trial or a
        run that was stored with it still opens, and shows the message as a warning.
        """
        return ()
