"""Keeps the credentials that a storage URI may hold out of everything that is shown or saved."""

import re
from urllib.parse import unquote

from pimcqr.errors import InputError

_PARTS = re.compile(r"(?P<scheme>.*?://)(?:(?P<user>[^/?#]*)@)?(?P<place>[^?#]*)(?P<query>.*)", re.DOTALL)
_SECRET_OPTION = re.compile(r"[?&][^=&]*(?:sig|key|secret|token|password)[^=&]*=([^&]+)", re.IGNORECASE)
# One slash, since a URI given in place of a file's name has been through `Path`.
_PASSWORD_IN_TEXT = re.compile(r"(?<=\w\w:/)(/?)[^\s/:@]*:\S*@")


def label_and_secrets(uri: str) -> tuple[str, tuple[str, ...]]:
    """The URI without credentials or options, and the pieces of it that no message may repeat."""
    parts = _PARTS.fullmatch(uri)
    assert parts
    scheme, user, rest = parts["scheme"], parts["user"] or "", parts["place"] + parts["query"]
    if "@" in rest and ":" in user + re.split("[/?#]", rest)[0]:
        raise InputError(
            f"{scheme}...: the URI does not show where its credentials end. In them, write / as %2F, ? as %3F and # as "
            "%23, and write any later @ as %40. Better, leave them out, and set AWS_ACCESS_KEY_ID and the like."
        )
    secrets = [*(user.split(":", 1) if ":" in user else ()), *_SECRET_OPTION.findall(parts["query"])]
    forms = {form for secret in secrets for form in (secret, unquote(secret)) if form}
    return (scheme + parts["place"]).rstrip("/"), tuple(sorted(forms, key=len, reverse=True))


def without_credentials(text: str, secrets: tuple[str, ...] = ()) -> str:
    text = _PASSWORD_IN_TEXT.sub(r"\1", text)
    for secret in secrets:
        text = text.replace(secret, "***")
    return text
