"""The operator's console and the participants' HTTP API, as one application."""

from gateclose.web.app import create_app

__all__ = ["create_app"]
