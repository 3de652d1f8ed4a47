"""Who a request comes from, by a token or by the site's reverse proxy, and what they may do."""

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ...models.site.control_room import Proxy
from ..daemon.companion import Host
from .credentials import holder
from .views import Session

SEND_A_TOKEN = "sign in, or send `Authorization: Bearer TOKEN`."
CHALLENGE = {"WWW-Authenticate": "Bearer"}
_NO_OPERATORS = (
    "nobody may act, because the site file names no operator. "
    "Run `pumphouse operator NAME`, add the lines it prints to the site file, and reload."
)
_LONGEST_NAME = 200


class Access:
    """The site is looked at for each request, so that a reload or an expiry takes effect at once."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def session(self, request: Request) -> Session:
        return self._identified(request)[0]

    def may_read(self, request: Request) -> bool:
        rules = self._host.snapshot.site.control_room
        return not rules.sign_in_to_read or self.session(request).operator is not None

    async def check_reader(self, request: Request) -> None:
        if not self.may_read(request):
            raise HTTPException(401, self._identified(request)[1], CHALLENGE)

    async def operator(self, request: Request) -> str:
        """The name of one who may act. Anybody else is refused."""
        rules = self._host.snapshot.site.control_room
        if not (rules.operators or rules.proxy):
            raise HTTPException(403, _NO_OPERATORS)
        session, refusal = self._identified(request)
        if session.operator is None:
            raise HTTPException(401, refusal, CHALLENGE)
        if not session.may_act:
            raise HTTPException(403, f"{session.operator} may read, and not act. Sign in as an operator.")
        if session.through == "proxy" and request.method != "GET" and not _is_json(request):
            raise HTTPException(403, "through the proxy, an action needs `Content-Type: application/json`.")
        return session.operator

    def _identified(self, request: Request) -> tuple[Session, str]:
        """The session, and the refusal to give if it names nobody. A known token comes before the proxy's
        header. An unknown token may be one that the proxy itself uses, so the header is still tried."""
        site, refusal = self._host.snapshot.site, SEND_A_TOKEN
        rules = site.control_room
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and token:
            refusal = "that is not an operator's token."
            if name := holder(token.strip(), rules.operators):
                operator = rules.operators[name]
                expires, may_act = operator.expiry(site.zone), not operator.read_only
                if expires is None or self._host.clock.now() < expires:
                    return Session(operator=name, through="token", may_act=may_act, expires=expires), ""
                return Session(), "that token has expired. Make another with `pumphouse operator NAME`."
        if rules.proxy and (name := _named_by(rules.proxy, request)):
            may_act = rules.proxy.operators is None or name in rules.proxy.operators
            return Session(operator=name, through="proxy", may_act=may_act), ""
        return Session(), refusal


def _named_by(proxy: Proxy, request: Request) -> str | None:
    """Of two such headers one came from beyond the proxy, so neither is believed."""
    names = request.headers.getlist(proxy.header)
    if len(names) != 1 or request.client is None or not proxy.is_at(request.client.host):
        return None
    try:
        name = names[0].encode("latin-1").decode().strip()
    except UnicodeDecodeError:
        name = names[0].strip()
    return name if name.isprintable() and len(name) <= _LONGEST_NAME else None


def _is_json(request: Request) -> bool:
    """A browser sends the proxy's cookie whichever site asks it to, but lets only our own page send JSON."""
    return request.headers.get("Content-Type", "").partition(";")[0].strip().lower() == "application/json"
