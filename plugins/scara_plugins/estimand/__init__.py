"""Built-in estimands."""

from scara_core import Estimand, hookimpl
from scara_plugins.estimand.standardized import Standardized

__all__ = ["Standardized"]


@hookimpl
def scara_estimands() -> list[type[Estimand]]:
    return [Standardized]
