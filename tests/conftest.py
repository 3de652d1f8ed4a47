import os

import structlog
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A daemon that a fixture runs in this process must not log into the output of a command under test.
structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
