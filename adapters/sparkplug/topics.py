"""Sparkplug's topic namespace."""

from dataclasses import dataclass

NAMESPACE = "spBv1.0"


@dataclass(frozen=True)
class NodeTopics:
    group: str
    node: str

    def of(self, kind: str) -> str:
        return f"{NAMESPACE}/{self.group}/{kind}/{self.node}"

    @property
    def everything(self) -> str:
        """The node's messages and its devices'."""
        return f"{self.of('+')}/#"


def host_state(host_id: str) -> str:
    return f"{NAMESPACE}/STATE/{host_id}"


def kind_and_device(topic: str) -> tuple[str, str | None]:
    levels = topic.split("/", 4)
    return levels[2] if len(levels) > 2 else "", levels[4] if len(levels) > 4 else None
