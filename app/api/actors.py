"""Who a token stands for in the feed of events."""

import hashlib
from functools import cache

from app.settings import Settings


def actor_of(token: str, settings: Settings) -> str:
    named = (entry.get_secret_value().partition("=") for entry in settings.token_names)
    return next((name for name, _, each in named if each == token), None) or _digest(token)


@cache
def _digest(token: str) -> str:
    """A slow hash, since whoever may read the feed could otherwise guess at a short token."""
    return f"token-{hashlib.pbkdf2_hmac('sha256', token.encode(), b'rackfit actor', 100_000).hex()[:8]}"
