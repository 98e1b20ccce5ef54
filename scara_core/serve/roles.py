"""What each role may do."""

import attrs

from scara_core.tables.text import key

ROLES = {
    "enroller": {"view", "enter"},
    "monitor": {"view", "audit"},
    "statistician": {"view", "audit", "see_arms"},
    "administrator": {"view", "audit", "manage"},
}
SITE_ROLES = ("enroller", "monitor")
"""Those that can be bound to sites."""
_WHOLE_TRIAL = ("audit", "see_arms", "manage")


@attrs.frozen(kw_only=True)
class Account:
    """One person or system. It holds no secret."""

    name: str
    role: str
    sites: tuple[str, ...]
    """Empty for every site."""
    revoked: bool = False
    first_password: bool = True
    """Whether the password is one that somebody else has seen."""

    def may(self, permission: str) -> bool:
        return permission in ROLES[self.role] and not (self.sites and permission in _WHOLE_TRIAL)

    def covers(self, site: str | None) -> bool:
        return not self.sites or (site is not None and key(site) in map(key, self.sites))

    def to_dict(self) -> dict[str, object]:
        found = {"name": self.name, "role": self.role, "sites": list(self.sites)}
        return {**found, "revoked": self.revoked}
