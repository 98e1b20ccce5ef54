"""A real trial's web pages and JSON API, and their accounts. None of this is public in Python."""

from importlib.util import find_spec

from scara_core.base.errors import ScaraError

_LIBRARIES = ("argon2", "flask", "flask_wtf", "waitress")


def require_extra() -> None:
    """Call this before importing a module of this package."""
    if missing := [name for name in _LIBRARIES if find_spec(name) is None]:
        raise ScaraError(
            f"the web service needs libraries that are not installed ({', '.join(missing)}). "
            'Install scara with its extra: pip install "scara-core[serve]".'
        )
