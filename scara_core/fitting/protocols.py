"""What fitting needs of a layout. Models make fitters, so fitting cannot import them."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

from scara_core.fitting.parameters import Parameter

AnyModel: TypeAlias = Any
"""A response model."""


class ModelLayout(Protocol):
    """The part of a `Layout` that describes the model."""

    @property
    def arms(self) -> tuple[str, ...]: ...

    @property
    def terms(self) -> tuple[str, ...]: ...

    @property
    def model(self) -> AnyModel: ...

    @property
    def max_n(self) -> int: ...

    @property
    def shared(self) -> tuple[str, ...]: ...

    @property
    def prior(self) -> Mapping[str, tuple[float, float]]: ...

    @property
    def parameters(self) -> Mapping[str, Parameter]: ...

    @property
    def has_baseline(self) -> bool: ...

    @property
    def is_glm(self) -> bool: ...

    @property
    def on_effects(self) -> bool: ...

    def __hash__(self) -> int: ...
