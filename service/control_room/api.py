"""The page and the JSON API, as one ASGI application."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Query, Request
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from ...models.alarms.alarm import Alarm
from ...models.errors import InputError
from . import views
from .access import Access
from .operator_actions import OperatorActions, OperatorOverride
from .panel import Panel
from .refusals import SizeLimitAndHeaders, answer_refusals
from .requests import AlarmRequest, AlarmsRequest, OverrideRequest, PumpRequest, ShelveRequest, Time, period
from .shift import Shift
from .trends import Trends

_STATIC = Path(__file__).with_name("static")
# Ours, since Windows' registry may call a script plain text, which a browser then refuses to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MOST_ROWS, _LAST_RECORD = 20_000, 2**63 - 1
_DAY, _SHIFT, _LONGEST_SHIFT = timedelta(days=1), timedelta(hours=8), timedelta(days=7)
From = Annotated[Time | None, Query(alias="from")]
To = Annotated[Time | None, Query(alias="to")]


def application(panel: Panel, actions: OperatorActions, access: Access) -> ASGIApp:
    # FastAPI's own documentation pages load scripts from outside, so they are off.
    app = FastAPI(
        title="pumphouse", version="1", openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    # This only puts the scheme in the description of the API; `access` does the checking.
    bearer = Depends(HTTPBearer(auto_error=False))
    app.include_router(
        _reading(panel, actions, access), prefix="/api/v1", dependencies=[Depends(access.check_reader)]
    )
    app.include_router(_acting(panel, actions, access), prefix="/api/v1", dependencies=[bearer])
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    def static(name: str) -> FileResponse:
        if name not in files:
            raise HTTPException(404, "Not Found")
        return FileResponse(files[name], media_type=_MEDIA_TYPES[files[name].suffix])

    for path, answer in (("/", lambda: static("index.html")), ("/static/{name}", static)):
        app.add_api_route(path, answer, methods=["GET", "HEAD"], include_in_schema=False)
    answer_refusals(app)
    return SizeLimitAndHeaders(app)


def _reading(panel: Panel, actions: OperatorActions, access: Access) -> APIRouter:
    router = APIRouter()

    @router.get("/session")
    async def session(request: Request) -> views.Session:
        """Who is asking, and whether they may act."""
        return access.session(request)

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
        return views.Overrides(overrides=actions.operator_overrides(panel.now()))

    @router.get("/trends")
    def trends(begin: From = None, end: To = None) -> Trends:
        """The last day, or any part of the last month."""
        if begin is None and end is None:
            return panel.trends
        return panel.trends_between(*period(begin, end, panel.site, panel.now(), _DAY))

    @router.get("/shift")
    def shift(begin: From = None, end: To = None) -> Shift:
        """What was advised and done, the alarms, the actions and the cost. By default, of eight hours."""
        begin, end = period(begin, end, panel.site, panel.now(), _SHIFT)
        if end - begin > _LONGEST_SHIFT:
            raise InputError(f"from: a shift report covers {_LONGEST_SHIFT.days} days at most. Ask for less.")
        if begin >= panel.now():
            raise InputError("from: that shift has not begun. Give an earlier time.")
        return panel.shift(begin, end)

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


def _acting(panel: Panel, actions: OperatorActions, access: Access) -> APIRouter:
    router, who = APIRouter(), Depends(access.operator)

    @router.get("/operator")
    async def operator(name: Annotated[str, who]) -> dict[str, str]:
        """Whose token this is."""
        return {"operator": name}

    @router.post("/alarms/acknowledge")
    async def acknowledge(name: Annotated[str, who], request: AlarmRequest) -> Alarm:
        return await actions.acknowledge(name, request.id)

    @router.post("/alarms/acknowledge-all")
    async def acknowledge_all(
        name: Annotated[str, who], request: AlarmsRequest | None = None
    ) -> views.Alarms:
        """Answers with those that were waiting."""
        return views.Alarms(alarms=await actions.acknowledge_all(name, request.ids if request else None))

    @router.post("/alarms/shelve")
    async def shelve(name: Annotated[str, who], request: ShelveRequest) -> Alarm:
        return await actions.shelve(name, request)

    @router.post("/alarms/unshelve")
    async def unshelve(name: Annotated[str, who], request: AlarmRequest) -> Alarm:
        return await actions.unshelve(name, request.id)

    @router.post("/overrides", status_code=201)
    async def override(name: Annotated[str, who], request: OverrideRequest) -> OperatorOverride:
        """Takes a pump out of service, forces it on, holds a valve, or asks for a tank level by a time."""
        return await actions.override(name, request)

    @router.delete("/overrides/{override_id}")
    async def release(name: Annotated[str, who], override_id: str) -> OperatorOverride:
        return await actions.release(name, override_id)

    @router.post("/pumps/return")
    async def return_pump(name: Annotated[str, who], request: PumpRequest) -> PumpRequest:
        """Lets plans rely again on a pump that stopped unasked or did not start."""
        await actions.return_pump(name, request.pump)
        return request

    @router.post("/what-if")
    async def what_if(name: Annotated[str, who], request: OverrideRequest) -> views.WhatIf:
        """Plans as if this override were in force. Nothing is changed or published."""
        current = panel.followed()
        plan, overrides = await actions.what_if(name, request)
        tried = panel.display.explained(plan, (*overrides, *panel.own_overrides()), panel.now())
        return views.WhatIf(override=overrides[-1], current=current, what_if=tried)

    @router.post("/reload")
    async def reload(name: Annotated[str, who]) -> dict[str, str]:
        """Reads the site file and its model again, as SIGHUP does."""
        await actions.reload(name)
        return {"status": "reloaded"}

    return router
