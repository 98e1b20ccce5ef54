"""Which estimand a design has."""

import attrs

from scara_core.interfaces.estimand import Estimand
from scara_core.interfaces.layout import Layout
from scara_core.registry.discovery import Registry

DEFAULT_KIND = "standardized"


def default_estimand() -> Estimand:
    """The one that an analysis reports, and that a rule which needs one gets, by default."""
    found = Registry.installed().find("estimand", DEFAULT_KIND)()
    assert isinstance(found, Estimand)
    return found


def with_estimand(layout: Layout, estimand: Estimand) -> Layout:
    """The layout, whose stopping rule now acts on the estimand's effects."""
    layout = attrs.evolve(layout, estimand=estimand)
    effects = attrs.evolve(
        layout,
        terms=("Intercept",),
        shared=(),
        prior={},
        offset=None,
        monotone=True,
        direction=estimand.direction(layout),
        on_effects=True,
        effects_layout=None,
        model_layout=layout,
    )
    return attrs.evolve(layout, effects_layout=effects)
