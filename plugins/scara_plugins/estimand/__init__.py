"""Built-in estimands."""

from scara_core import Estimand, hookimpl
from scara_plugins.estimand.aipw import Aipw
from scara_plugins.estimand.standardized import Standardized

__all__ = ["Aipw", "Standardized"]


@hookimpl
def scara_estimands() -> list[type[Estimand]]:
    return [Standardized, Aipw]
