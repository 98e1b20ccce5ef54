"""The names of metrics, of a simulation's columns and of a rule's statistics, in their parts."""

import attrs

_FINAL = "final_"


@attrs.frozen
class Key:
    """Printed as `family`, `family[subject]` or `family[subject: detail]`."""

    family: str
    subject: str | None = None
    """An arm, a comparison, a coefficient, a conclusion or a look. It may be any text."""
    detail: str | None = None
    """The verdict on an arm, or the comparison at a look."""
    final: bool = attrs.field(default=False, kw_only=True)
    """Whether it counts the responses that were pending at the stop."""

    @classmethod
    def parse(cls, name: str) -> "Key":
        """From a stored column's name, or one that a user typed. A detail stays in the subject."""
        family, subject = split_name(name)
        return cls(family.removeprefix(_FINAL), subject, final=family.startswith(_FINAL))

    @property
    def about(self) -> str | None:
        """What stands in the brackets."""
        if self.detail is None:
            return self.subject
        return f"{self.subject}: {self.detail}"

    def __str__(self) -> str:
        family = _FINAL + self.family if self.final else self.family
        return family if self.about is None else f"{family}[{self.about}]"


def split_name(name: str) -> tuple[str, str | None]:
    """The family and the subject. A family has no bracket, so a subject may hold any text."""
    family, bracket, rest = name.partition("[")
    if bracket and rest.endswith("]"):
        return family, rest[:-1]
    return name, None
