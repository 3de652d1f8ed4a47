"""Gives the control room's state from release 0.1.0, which was saved under no site's name, to its site.

Where several sites took turns on the data directory, each went on from what the other had left. The parts are
then told apart by the audit log.
"""

from collections import Counter
from datetime import datetime

from ...adapters.audit.log import AuditLog, state_name
from ...adapters.audit.runs import Runs
from ...adapters.audit.writer import AuditWriter
from .operator_actions import ALARMS_AND_OVERRIDES, AlarmsAndOverrides
from .panel import TRENDS_AND_SAVING, TrendsAndSaving


def assign_to_sites(audit: AuditWriter, starting_site: str, now: datetime) -> None:
    """All of it or none, in one transaction. The starting site gets it only if the log names no site."""
    actions, trends = audit.saved(ALARMS_AND_OVERRIDES.name), audit.saved(TRENDS_AND_SAVING.name)
    if not (actions or trends):
        return
    runs, texts = Runs(audit), {}
    last_site = runs.last_site or audit.last_site_saved("memory") or starting_site
    if actions:
        unnamed = ALARMS_AND_OVERRIDES.read(actions, audit.path)
        for site, share in _split_actions(unnamed, audit, runs, last_site).items():
            texts[state_name(ALARMS_AND_OVERRIDES.name, site)] = (
                actions if share == unnamed else ALARMS_AND_OVERRIDES.write(share)
            )
    if trends:
        drawn = TRENDS_AND_SAVING.read(trends, audit.path)
        for site, samples in _split_trends(drawn, audit, runs, last_site).items():
            texts[state_name(TRENDS_AND_SAVING.name, site)] = (
                trends if samples == drawn else TRENDS_AND_SAVING.write(samples)
            )
    with audit.transaction(now) as transaction:
        for name, text in texts.items():
            transaction.save(name, text)
        transaction.discard(ALARMS_AND_OVERRIDES.name)
        transaction.discard(TRENDS_AND_SAVING.name)


def _split_actions(
    unnamed: AlarmsAndOverrides, audit: AuditLog, runs: Runs, last_site: str
) -> dict[str, AlarmsAndOverrides]:
    """An override goes to the site where it was made, and an alarm to the one where it last changed."""
    made_at = {
        entry.body["id"]: runs.site_of(entry.number)
        for entry in audit.entries(["action"])
        if entry.body.get("action") == "override"
    }
    alarms = unnamed.watch.annunciator.alarms
    changed_at = {
        name: runs.site_of(entry.number)
        for name in alarms
        for entry in audit.entries(["alarm"], subject=name, last=1)
    }
    shares = {}
    for site in {last_site, *filter(None, [*made_at.values(), *changed_at.values()])}:
        own_alarms = {name: a for name, a in alarms.items() if (changed_at.get(name) or last_site) == site}
        own_overrides = [o for o in unnamed.overrides if (made_at.get(o.id) or last_site) == site]
        # There is state under the site's name too if the older release was run again after an upgrade.
        text = audit.saved(state_name(ALARMS_AND_OVERRIDES.name, site))
        named = ALARMS_AND_OVERRIDES.read(text, audit.path) if text else AlarmsAndOverrides()
        watch = unnamed.watch if site == last_site else named.watch
        annunciator = watch.annunciator.model_copy(
            update={"alarms": named.watch.annunciator.alarms | own_alarms}
        )
        shares[site] = AlarmsAndOverrides(
            watch=watch.model_copy(update={"annunciator": annunciator}),
            overrides=(*named.overrides, *own_overrides),
        )
    return shares


def _split_trends(
    unnamed: TrendsAndSaving, audit: AuditLog, runs: Runs, last_site: str
) -> dict[str, TrendsAndSaving]:
    """A sample goes to the site that ran at its time. The saving is one sum, and goes to the site that made
    the most plans since it began."""
    sampled_at = [runs.site_at(time) or last_site for time in unnamed.trends.time]
    plans = audit.entries(["plan"], since=unnamed.saving.since) if unnamed.saving else ()
    planned = Counter(runs.site_of(entry.number) or last_site for entry in plans)
    saver = max(planned, key=planned.__getitem__, default=last_site)
    return {
        site: TrendsAndSaving(
            trends=unnamed.trends.only([row for row, other in enumerate(sampled_at) if other == site]),
            saving=unnamed.saving if site == saver else None,
        )
        for site in {saver, *sampled_at}
    }
