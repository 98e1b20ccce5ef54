"""Listening for requests."""

import ipaddress
import logging
import socket
from typing import Any

import waitress
from flask import Flask

from scara_core.base.errors import InputError, shown
from scara_core.serve.app import MAX_REQUEST_BYTES


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any that is free."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        raise InputError(
            f"cannot listen on {shown(host)}, port {port}: {error}. "
            "Choose another --port, or check --host."
        ) from None


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def create_server(app: Flask, listener: socket.socket) -> Any:
    """Its `run()` serves until Ctrl-C."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # Changes always take turns.
    return waitress.create_server(
        app,
        sockets=[listener],
        threads=8,
        ident="scara",
        url_scheme="https" if app.config["SESSION_COOKIE_SECURE"] else "http",
        # Above the application's limit, whose refusal is the clearer one.
        max_request_body_size=4 * MAX_REQUEST_BYTES,
        max_request_header_size=32 * 1024,
        connection_limit=500,
    )
