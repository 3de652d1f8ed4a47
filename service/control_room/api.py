"""The page and the JSON API, as one ASGI application."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Query
from fastapi.responses import FileResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from ...models.alarms.alarm import Alarm
from . import views
from .credentials import holder
from .guard import Guard, answer_refusals
from .operator_actions import OperatorActions, Ruling
from .panel import Panel
from .requests import AlarmRequest, OverrideRequest, ShelveRequest
from .trends import Trends

_STATIC = Path(__file__).with_name("static")
_MOST_ROWS, _LAST_RECORD = 20_000, 2**63 - 1
_NO_OPERATORS = (
    "nobody may act, because the site file names no operator. "
    "Run `pumphouse operator NAME`, add the lines it prints to the site file, and reload."
)
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def application(panel: Panel, actions: OperatorActions) -> ASGIApp:
    # FastAPI's own documentation pages load scripts from outside, so they are off.
    app = FastAPI(
        title="pumphouse", version="1", openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    app.include_router(_reading(panel, actions), prefix="/api/v1")
    app.include_router(_acting(panel, actions), prefix="/api/v1")
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_api_route(
        "/", lambda: FileResponse(_STATIC / "index.html"), methods=["GET", "HEAD"], include_in_schema=False
    )
    answer_refusals(app)
    return Guard(app)


def _reading(panel: Panel, actions: OperatorActions) -> APIRouter:
    router = APIRouter()

    @router.get("/state")
    async def state() -> views.State:
        """What to do now, what changes next, and what is wrong."""
        return panel.state()

    @router.get("/plan")
    async def plan() -> views.ExplainedPlan:
        """The plan that the setpoints come from, and why it does each thing."""
        return panel.followed()

    @router.get("/alarms")
    async def alarms() -> views.Alarms:
        """Every alarm that is not normal, the most urgent first."""
        return views.Alarms(alarms=actions.annunciator.standing())

    @router.get("/overrides")
    async def overrides() -> views.Overrides:
        """Those in force or still to come."""
        return views.Overrides(overrides=actions.rulings(panel.now()))

    @router.get("/trends")
    async def trends() -> Trends:
        return panel.trends

    @router.get("/network")
    def network() -> views.NetworkView:
        return panel.display.network()

    @router.get("/pressures")
    async def pressures() -> views.Pressures:
        return panel.pressures

    @router.get("/sensors")
    def sensors(limit: Annotated[int, Query(ge=1, le=_MOST_ROWS)] = 100) -> views.Sensors:
        """Each tag's newest reading at the last cycle; those not believed come first."""
        return panel.sensors(limit)

    @router.get("/history")
    def history(
        limit: Annotated[int, Query(ge=1, le=1_000)] = 50,
        before: Annotated[int | None, Query(ge=1, le=_LAST_RECORD)] = None,
    ) -> views.History:
        """Plans, actions, alarms and events from the audit log, the newest first."""
        return panel.history(limit, before)

    return router


def _acting(panel: Panel, actions: OperatorActions) -> APIRouter:
    async def signed_in(bearer: Bearer) -> str:
        operators = panel.display.site_model.site.control_room.operators
        if not operators:
            raise HTTPException(403, _NO_OPERATORS)
        if bearer is None or (name := holder(bearer.credentials, operators)) is None:
            mend = "that is not an operator's token." if bearer else "send `Authorization: Bearer TOKEN`."
            raise HTTPException(401, mend, {"WWW-Authenticate": "Bearer"})
        return name

    router, who = APIRouter(), Depends(signed_in)

    @router.get("/operator")
    async def operator(name: Annotated[str, who]) -> dict[str, str]:
        """Whose token this is."""
        return {"operator": name}

    @router.post("/alarms/acknowledge")
    async def acknowledge(name: Annotated[str, who], request: AlarmRequest) -> Alarm:
        return await actions.acknowledge(name, request.id)

    @router.post("/alarms/shelve")
    async def shelve(name: Annotated[str, who], request: ShelveRequest) -> Alarm:
        return await actions.shelve(name, request)

    @router.post("/alarms/unshelve")
    async def unshelve(name: Annotated[str, who], request: AlarmRequest) -> Alarm:
        return await actions.unshelve(name, request.id)

    @router.post("/overrides", status_code=201)
    async def override(name: Annotated[str, who], request: OverrideRequest) -> Ruling:
        """Takes a pump out of service, or forces it on, for a period."""
        return await actions.override(name, request)

    @router.delete("/overrides/{override_id}")
    async def release(name: Annotated[str, who], override_id: str) -> Ruling:
        return await actions.release(name, override_id)

    @router.post("/what-if")
    async def what_if(name: Annotated[str, who], request: OverrideRequest) -> views.WhatIf:
        """Plans as if this override were in force. Nothing is changed or published."""
        current = panel.followed()
        plan, overrides = await actions.what_if(name, request)
        return views.WhatIf(
            override=overrides[-1], current=current, what_if=panel.display.explained(plan, overrides)
        )

    return router
