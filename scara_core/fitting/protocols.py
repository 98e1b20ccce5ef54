"""What fitting needs of a layout. Models make fitters, so fitting cannot import them."""

from typing import Any, Protocol, TypeAlias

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

    def __hash__(self) -> int: ...
