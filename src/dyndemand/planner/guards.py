"""Who may ask the server, and what a browser may do with its answers."""

import hashlib
import ipaddress
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from flask import Flask, abort, redirect, request
from werkzeug import Response

LOOPBACK = "127.0.0.1"
YEAR = 365 * 24 * 3600  # seconds, for which a cookie is kept
_OWN_NAMES = (LOOPBACK, "localhost", "::1")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    """Without a token, only this machine's own names are answered."""

    host: str = LOOPBACK
    token: str | None = None

    def knows(self, name: str) -> bool:
        """A foreign site can point a name of its own at this machine, but not an address."""
        if name in _OWN_NAMES:
            return True
        if self.token is None:
            return False
        return name in (self.host.lower(), socket.gethostname().lower()) or _is_address(name)


def guard(app: Flask, access: Access) -> None:
    @app.before_request
    def admit() -> Response | None:
        host = request.headers.get("Host", "")
        if not access.knows(_name_in(host)):
            abort(403, "The planner does not answer under this name. Use the link that it printed.")
        is_foreign = request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        from_elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign or (from_elsewhere and request.path != "/"):
            abort(403, "The planner answers only its own page. Use the link that it printed.")
        return None if access.token is None else _require_token(access.token)

    @app.after_request
    def restrict(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response


def _require_token(token: str) -> Response | None:
    """The link's token moves into a cookie, so that it does not stay in the address bar."""
    # All ports of a machine share their cookies, so each planner names its own.
    cookie = "dyndemand_" + hashlib.sha256(token.encode()).hexdigest()[:8]
    if request.path == "/" and _same(request.args.get("token", ""), token):
        response = redirect("/", 303)
        response.set_cookie(cookie, token, max_age=YEAR, httponly=True, samesite="Lax")
        return response
    if not _same(request.cookies.get(cookie, ""), token):
        abort(403, "This planner needs its token. Open the whole link that it printed.")
    return None


def _same(given: str, token: str) -> bool:
    return secrets.compare_digest(given.encode(), token.encode())


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
