"""The topics under `pumphouse/<site>/`."""

from dataclasses import dataclass
from urllib.parse import quote


def escape(name: str) -> str:
    """A name as one level of a topic. What MQTT would act on, or refuse, is percent-encoded."""
    return "".join(
        quote(char, safe="", errors="surrogatepass") if char in "%+#/" or not char.isprintable() else char
        for char in name
    )


@dataclass(frozen=True)
class Topics:
    site: str

    @property
    def root(self) -> str:
        return f"pumphouse/{escape(self.site)}"

    @property
    def setpoints(self) -> str:
        return f"{self.root}/setpoints"

    @property
    def plan(self) -> str:
        return f"{self.root}/plan"

    @property
    def status(self) -> str:
        return f"{self.root}/status"

    def alarm(self, alarm_id: str) -> str:
        return f"{self.root}/alarms/{escape(alarm_id)}"

    def telemetry(self, tag: str) -> str:
        return f"{self.root}/telemetry/{escape(tag)}"
