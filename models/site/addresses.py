"""The ways a site says where something is: URLs, MQTT topics and paths into JSON."""

import re
from ipaddress import ip_address
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator

from .secret import without_password

MAX_TOPIC_BYTES = 65_535
# A key, a position in a list, or the last object in a list whose `key` has `value`.
PathStep = str | int | tuple[str, str]
_STEP = re.compile(
    r"""(?:^|\.)(?P<key>[^.\[\]]+)
      | \[(?P<index>-?[0-9]{1,9})\]
      | \[(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\]
      | \[(?P<field>[^=\]]+)=(?P<value>[^\]]+)\]""",
    re.VERBOSE,
)
_HOST_AND_PORT = re.compile(
    r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]{0,5}))?/?"
)


class HostAndPort(NamedTuple):
    host: str
    port: int


def host_and_port(
    text: str, usual_host: str | None = None, usual_port: int | None = None
) -> HostAndPort | None:
    """Where a server listens, or None for other text. A part that has a usual value may be left out."""
    if not (match := _HOST_AND_PORT.fullmatch(text.strip())):
        return None
    host = match["v6"] or match["host"].lower() or usual_host
    port = int(match["port"]) if match["port"] else usual_port
    return HostAndPort(host, port) if host and port is not None and port <= 65_535 else None


class Endpoint(NamedTuple):
    scheme: str
    host: str
    port: int
    username: str | None


def endpoint(url: str, ports: dict[str, int]) -> Endpoint:
    """`ports` gives the schemes allowed, each with its usual port."""
    without_password(url)
    forms = " or ".join(f'"{scheme}://host:{port}"' for scheme, port in ports.items())
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in ports and parts.hostname:
            port = ports[parts.scheme] if parts.port is None else parts.port
            return Endpoint(parts.scheme, parts.hostname, port, unquote(parts.username or "") or None)
    except ValueError:
        pass
    raise ValueError(f'"{url}" is not an address that can be used here. Write it like {forms}.')


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def path_steps(path: str) -> tuple[PathStep, ...]:
    """The steps of `data.tanks[0].level`, `["a.b"]` or `values[id=T1].v`. A leading `$` is the whole."""
    rest = re.sub(r"^\$(?=$|[.\[])", "", path.strip())
    steps: list[PathStep] = []
    position = 0
    while position < len(rest):
        if not (step := _STEP.match(rest, position)):
            raise ValueError(f'"{path}" is not a path. Write it like "tanks[0].level" or "values[id=T1].v".')
        if step["index"]:
            steps.append(int(step["index"]))
        elif step["field"]:
            steps.append((step["field"].strip(), step["value"].strip().strip("\"'")))
        else:
            steps.append(step["key"] or step["quoted"])
        position = step.end()
    return tuple(steps)


def _is_path(path: str) -> str:
    path_steps(path)
    return path


def _is_one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError(f'"{topic}" has a wildcard, which would mix messages. Give the one topic in full.')
    if not topic or not topic.isprintable() or len(topic.encode()) > MAX_TOPIC_BYTES:
        raise ValueError(f"a topic is 1 to {MAX_TOPIC_BYTES:,} bytes of printable text. Mend it.")
    return topic


def _is_one_level(name: str) -> str:
    if not name or not name.isprintable() or set(name) & set("+#/"):
        raise ValueError("a Sparkplug ID is printable text without +, # or /. Mend it.")
    return name


JsonPath = Annotated[str, AfterValidator(_is_path)]
Topic = Annotated[str, AfterValidator(_is_one_topic)]
SparkplugId = Annotated[str, AfterValidator(_is_one_level)]
