"""The HTTP routes. Reading is open to whoever can connect; whatever changes state needs the token."""

import asyncio
import hmac
import json
from collections.abc import Awaitable, Callable
from importlib.resources import files
from ipaddress import ip_address
from typing import Annotated, Any, TypeVar

from aiohttp import web
from prometheus_client import generate_latest
from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationError

from fairmesh.errors import InputError, describe_invalid, did_you_mean
from fairmesh.network.files import network_text
from fairmesh.network.model import PLANNER_NAMES, Network
from fairmesh.network.openwisp import for_openwisp
from fairmesh.network.reading import MOST_BYTES
from fairmesh.planners.stored import parse_plan
from fairmesh.report import describe_plan
from fairmesh.service import status
from fairmesh.service.controller import ConflictError, Controller, Proposal
from fairmesh.service.history import History
from fairmesh.service.metrics import registry_for
from fairmesh.service.store import StoreError
from fairmesh.service.web.picture import NARROW, WIDE, LiveMap
from fairmesh.service.worker import PlanningError, Request

Body = TypeVar("Body", bound=BaseModel)
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_SCRIPTS = ("dom.js", "history.js", "live.js", "steer.js")
_ASSETS = {
    "/": (__package__, "index.html", "text/html"),
    "/live.css": (__package__, "live.css", "text/css"),
    **{f"/{name}": (__package__, name, "text/javascript") for name in _SCRIPTS},
    "/page.css": ("fairmesh.report.html", "page.css", "text/css"),
    "/map.js": ("fairmesh.report.html", "map.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Change(BaseModel):
    model_config = ConfigDict(extra="forbid")

    dry_run: bool = False
    based_on: int | None = None
    """From the dry run, so that what is rolled out is what was shown."""


class _Apply(_Change):
    plan: Annotated[StrictInt, Field(ge=0, lt=2**63)] | dict[str, Any]
    network: Network | None = None


class _Rollback(_Change):
    all: bool = False


def application(controller: Controller, history: History, token: str, on_loopback: bool) -> web.Application:
    api = _Api(controller, history)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if on_loopback and not _is_asked_by_address(request):
            response = _error(421, "this controller answers to localhost and to addresses only")
        elif request.method not in ("GET", "HEAD") and not hmac.compare_digest(
            offered, f"Bearer {token}".encode()
        ):
            response = _error(401, "the token is missing or wrong")
            response.headers["WWW-Authenticate"] = "Bearer"
        else:
            response = await _with_errors_worded(request, handler)
        response.headers.update(_HEADERS)
        return response

    app = web.Application(middlewares=[guard], client_max_size=MOST_BYTES)
    app.add_routes(
        [
            *(web.get(path, api.asset) for path in _ASSETS),
            web.get("/map.svg", api.map),
            web.get("/healthz", api.health),
            web.get("/metrics", api.metrics),
            web.get("/api/v1/status", api.status),
            web.get("/api/v1/history", api.history),
            web.get("/api/v1/routers", api.routers),
            web.get("/api/v1/routers/{id:.+}", api.router),
            web.get("/api/v1/network", api.network),
            web.get("/api/v1/targets", api.targets),
            web.get(r"/api/v1/plans/{id:\d{1,18}}", api.stored_plan),
            web.post("/api/v1/token", api.token),
            web.post("/api/v1/plans", api.plan),
            web.post("/api/v1/apply", api.apply),
            web.post("/api/v1/rollback", api.rollback),
        ]
    )
    return app


def _is_asked_by_address(request: web.Request) -> bool:
    """Any web page could otherwise point a name of its own at the loopback, and read the mesh."""
    try:
        host = request.url.host or ""
        return host == "localhost" or bool(ip_address(host))
    except ValueError:
        return False


async def _with_errors_worded(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPException as error:
        return _error(error.status, error.reason)
    except (StoreError, PlanningError) as error:
        return _error(500, str(error))
    except InputError as error:
        return _error(409 if isinstance(error, ConflictError) else 400, str(error))


def _error(code: int, text: str) -> web.StreamResponse:
    return web.json_response({"error": text}, status=code)


async def _body(request: web.Request, kind: type[Body]) -> Body:
    try:
        return await asyncio.to_thread(kind.model_validate_json, await request.read() or b"{}")
    except ValidationError as error:
        raise InputError(describe_invalid(error, known_keys=kind.model_fields)) from error


class _Api:
    def __init__(self, controller: Controller, history: History) -> None:
        self._history = history
        self._controller = controller
        self._map = LiveMap(controller)
        self._registry = registry_for(controller)

    async def asset(self, request: web.Request) -> web.StreamResponse:
        package, name, content_type = _ASSETS[request.path]
        return web.Response(text=files(package).joinpath(name).read_text("utf-8"), content_type=content_type)

    async def map(self, request: web.Request) -> web.StreamResponse:
        size = NARROW if request.query.get("narrow") == "true" else WIDE
        return web.Response(text=await self._map.svg(size), content_type="image/svg+xml")

    async def health(self, request: web.Request) -> web.StreamResponse:
        return web.json_response({"broker_connected": self._controller.broker_connected})

    async def metrics(self, request: web.Request) -> web.StreamResponse:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": kind})

    async def status(self, request: web.Request) -> web.StreamResponse:
        return web.json_response(status.overview(self._controller))

    async def history(self, request: web.Request) -> web.StreamResponse:
        response = web.json_response(self._history.last_day())
        response.enable_compression()
        return response

    async def token(self, request: web.Request) -> web.StreamResponse:
        """Only the right one gets this far."""
        return web.json_response({"planners": list(PLANNER_NAMES)})

    async def routers(self, request: web.Request) -> web.StreamResponse:
        routers = sorted(self._controller.inventory.routers.items())
        return web.json_response([status.router_summary(self._controller, router) for _, router in routers])

    async def router(self, request: web.Request) -> web.StreamResponse:
        id_, routers = request.match_info["id"], self._controller.inventory.routers
        if id_ not in routers:
            return _error(404, f"no router {id_!r} has reported{did_you_mean(id_, routers)}")
        return web.json_response(status.router_details(self._controller, routers[id_]))

    async def network(self, request: web.Request) -> web.StreamResponse:
        network = await self._controller.network(sites=request.query.get("sites") == "true")
        return web.json_response(text=await asyncio.to_thread(lambda: network_text(for_openwisp(network))))

    async def targets(self, request: web.Request) -> web.StreamResponse:
        return web.json_response(status.scrape_targets(self._controller))

    async def stored_plan(self, request: web.Request) -> web.StreamResponse:
        plan = self._controller.store.plan(plan_id := int(request.match_info["id"]))
        return web.json_response(plan) if plan else _error(404, f"no plan {plan_id} is stored")

    async def plan(self, request: web.Request) -> web.StreamResponse:
        plan, network = await self._controller.plan(await _body(request, Request))
        answer = {"id": self._controller.store_plan(plan), "plan": plan}

        def text() -> str:
            headline = describe_plan(network, parse_plan(plan)).headline
            return json.dumps(answer | {"headline": headline, "network": network.to_document()})

        return web.json_response(text=await asyncio.to_thread(text))

    async def apply(self, request: web.Request) -> web.StreamResponse:
        asked = await _body(request, _Apply)
        return self._change(await self._controller.propose(asked.plan, asked.network), asked)

    async def rollback(self, request: web.Request) -> web.StreamResponse:
        asked = await _body(request, _Rollback)
        return self._change(self._controller.propose_rollback(asked.all), asked)

    def _change(self, proposal: Proposal, asked: _Change) -> web.StreamResponse:
        preview = self._controller.preview(proposal)
        number = None if asked.dry_run else self._controller.begin(proposal, asked.based_on).number
        return web.json_response(preview | {"rollout": number})
