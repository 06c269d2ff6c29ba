"""Asking a running controller."""

import json
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from fairmesh.errors import InputError

TIMEOUT_S = 120.0


class ControllerError(Exception):
    """The controller cannot be reached, or has failed."""


class Client:
    def __init__(self, url: str, token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        if not self.url.startswith(("http://", "https://")):
            raise InputError(f"the controller's address must begin with http:// or https://, not {url!r}")
        self._token = token

    def get(self, route: str) -> Any:
        return self._ask(route, None, TIMEOUT_S)

    def post(self, route: str, body: dict[str, Any], extra_s: float = 0.0) -> Any:
        return self._ask(route, json.dumps(body).encode(), TIMEOUT_S + extra_s)

    def _ask(self, route: str, body: bytes | None, timeout_s: float) -> Any:
        try:
            request = Request(f"{self.url}/api/v1/{route}", body, {"Content-Type": "application/json"})
            if self._token:
                request.add_unredirected_header("Authorization", f"Bearer {self._token}")
            # A proxy meant for the Internet must not be handed the token.
            with build_opener(ProxyHandler({})).open(request, timeout=timeout_s) as response:
                return json.load(response)
        except HTTPError as error:
            with error:
                raise self._refusal(error) from error
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise ControllerError(
                f"no controller answers at {self.url} ({getattr(cause, 'strerror', None) or cause}): "
                "start `fairmesh controller`, or name it with --controller"
            ) from error
        except ValueError as error:
            raise ControllerError(f"{self.url} is not a fairmesh controller") from error

    def _refusal(self, error: HTTPError) -> Exception:
        try:
            text = str(json.load(error)["error"])
        except (ValueError, KeyError, TypeError, OSError):
            return ControllerError(f"{self.url} is not a fairmesh controller: it answers {error.code}")
        return InputError(text) if error.code < 500 else ControllerError(text)
