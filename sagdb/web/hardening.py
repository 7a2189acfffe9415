"""What every request must satisfy, and the headers of every answer."""

from flask import Response, abort, request

from sagdb.web.address import PublicUrl

MOST_BYTES = 1 << 20
"""The largest body of a request."""
_HEADERS = {
    # No script runs, and nothing is fetched from anywhere.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def harden(response: Response, url: PublicUrl | None = None) -> Response:
    response.headers.update(_HEADERS)
    if url and url.secure:
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response


def require_host(url: PublicUrl, service: str) -> None:
    if request.host.lower() != url.host:
        abort(400, f"The {service} answers only at its public URL. A proxy must pass the Host header on unchanged.")


def require_origin(*origins: str) -> None:
    if request.method not in ("GET", "HEAD") and request.origin not in (None, *origins):
        abort(403, "This form was sent from another site.")
