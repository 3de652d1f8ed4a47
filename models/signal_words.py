"""The words that SCADA systems use for states and for quality, in lower case."""

from .reading import Quality

STATE_WORDS: dict[str, float] = {
    **dict.fromkeys(("on", "true", "yes", "open", "opened", "run", "running", "started", "active"), 1.0),
    **dict.fromkeys(("off", "false", "no", "closed", "close", "shut", "stop", "stopped", "inactive"), 0.0),
}
# A word counts wherever a status begins with it, as in `Good_LocalOverride` or `BadCommFailure`.
QUALITY_WORDS: dict[str, Quality] = {
    **dict.fromkeys(("good", "ok", "valid", "true"), "good"),
    **dict.fromkeys(("uncertain", "questionable", "suspect", "stale"), "uncertain"),
    **dict.fromkeys(("bad", "invalid", "error", "fail", "false"), "bad"),
}
