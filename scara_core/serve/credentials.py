"""Making and checking passwords and tokens."""

import hashlib
import secrets
import threading
import unicodedata

import argon2

from scara_core.base.errors import InputError

MIN_LENGTH, MAX_LENGTH = 12, 200
HASHER = argon2.PasswordHasher()

_HASHING = threading.Lock()  # Each hash takes 64 MB, and anyone can ask for one.
_UNMISTAKABLE = "abcdefghjkmnpqrstuvwxyz23456789"


def new_password() -> str:
    """79 random bits, in a form that can be typed on a phone."""
    return "-".join("".join(secrets.choice(_UNMISTAKABLE) for _ in range(4)) for _ in range(4))


def new_token() -> str:
    return f"scara_{secrets.token_urlsafe(32)}"


def digest(token: str) -> str:
    """A token has 256 random bits, so it needs no slow hash."""
    return hashlib.sha256(token.encode()).hexdigest()


def hashed(password: str) -> str:
    with _HASHING:
        return HASHER.hash(_normal(password))


def matches(stored: str | None, password: str) -> bool:
    """With no `stored` hash it does the same work, as a quick refusal would give that away."""
    if stored is None:
        hashed(password)
        return False
    try:
        with _HASHING:
            return HASHER.verify(stored, _normal(password))
    except argon2.exceptions.VerifyMismatchError:
        return False


def check_new_password(password: str, name: str) -> None:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise InputError(
            f"the new password has {len(password):,} characters. Use {MIN_LENGTH} to {MAX_LENGTH}."
        )
    if len(set(password.casefold().replace(name.casefold(), ""))) < 5:
        raise InputError("the new password is too easy to guess. Use a few unrelated words.")


def _normal(password: str) -> str:
    """Keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFKC", password)
