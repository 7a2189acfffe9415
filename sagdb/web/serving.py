"""Serving an application behind a TLS proxy."""

import contextlib
import ipaddress
import logging
from collections.abc import Callable
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.server import create_server

from sagdb.errors import SagdbError
from sagdb.web.address import LOOPBACK, PublicUrl, is_loopback
from sagdb.web.hardening import MOST_BYTES


def serve(
    app: Flask,
    service: str,
    url: PublicUrl,
    host: str,
    port: int,
    proxy: str | None,
    show: Callable[[str], object],
    channel: type[HTTPChannel] = HTTPChannel,
    threads: int = 8,
) -> None:
    """Serve until interrupted. Only `proxy`, by default loopback, may name a client's address."""
    try:
        host = str(ipaddress.ip_address(LOOPBACK if host == "localhost" else host))
        proxy = None if proxy is None else str(ipaddress.ip_address(proxy))
    except ValueError:
        raise SagdbError("--host and --proxy each take one IP address") from None
    if not url.secure and not is_loopback(host):
        raise SagdbError("an http:// public URL is for this machine only; leave --host out, or give an https:// URL")
    if proxy is None and url.secure:
        proxy = "::1" if ":" in host else LOOPBACK
    # Waitress removes the forwarded headers of every other peer, and takes the address that the proxy wrote last.
    trust: dict[str, Any] = {"trusted_proxy": proxy, "trusted_proxy_headers": "x-forwarded-for"} if proxy else {}
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        # No body is accepted that is large enough to be put into a temporary file. Waitress refuses at its limit.
        sizes: dict[str, Any] = {"max_request_body_size": MOST_BYTES + 1, "inbuf_overflow": 2 * MOST_BYTES}
        # A connection that is kept open between calls needs no thread.
        sizes |= {"threads": threads, "connection_limit": max(100, 2 * threads)}
        server = create_server(app, host=host, port=port, ident="sagdb", **sizes, **trust)
    except OSError as error:
        raise SagdbError(f"cannot listen on {host} port {port}: {error.strerror}; check --host and --port") from None
    vars(server)["channel_class"] = channel
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(server):
        listening = f"{host} port {server.effective_port}"  # type: ignore[union-attr]
        show(f"The {service} for {url} listens on {listening}" + (f", behind a proxy at {proxy}." if proxy else "."))
        server.run()
