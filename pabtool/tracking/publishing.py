"""What a run knows, as rows of its tables and as a snapshot."""

from typing import TYPE_CHECKING

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import Traits
from pabtool.store.snapshot import Progress, Snapshot

if TYPE_CHECKING:
    from pabtool.tracking.pipeline import Pipeline


def publish(run: "Pipeline") -> None:
    """Fill `run.published` and store it, as of the latest measurement."""
    topology, paths = run.topology, _held(run)
    kept = topology.active[paths]
    age = run.time - run.evidence.informed(paths)
    for name, estimator in list(run.estimators.items()):
        with run.panel.guard("estimator", name):
            flags, traits = estimator.flags(), run.panel.traits(name, run.time, paths)
            found = run.panel.estimate(name, run.time, paths)
            links = run.panel.link_estimates(name, run.time) if topology.large else None
        if name not in run.estimators:
            continue
        run.published[name] = _spread(found, paths, len(topology.paths))
        when = {"seq": run.seq, "time": run.time, "estimator": name}
        columns = {"reachable": run.reachable[paths], "age": age} | _columns(run, paths, traits)
        run.recorder.estimates(
            paths[kept],
            Estimates(**{key: values[kept] for key, values in vars(found).items()}),
            flags,
            **{key: values[kept] for key, values in columns.items()},
            **when,
        )
        if links is not None:
            names, rates = links
            inferred = np.arange(len(names)) >= len(topology.links)
            ages = run.time - np.append(run.evidence.crossed, np.full(inferred.sum(), np.nan))
            run.write(
                "link_estimates", link=names, inferred=inferred, age=ages, **vars(rates), **when
            )
        if name == run.panel.lead and run.watches_rates and not topology.large:
            _watch_rates(run, found, age, traits)


def _held(run: "Pipeline") -> Ints:
    """The paths that have rows: at least one, and all unless the mesh is large."""
    if not run.topology.large:
        return run.panel.paths
    return run.evidence.held if run.evidence.count else run.panel.paths[:1]


def _columns(run: "Pipeline", paths: Ints, traits: Traits | None) -> dict[str, Floats]:
    if traits is None and not run.echoed:
        return {}
    vitals = run.evidence.vitals(paths, traits)
    own = ("capacity", "verified_bytes", "bucket_bytes") if traits else ()
    columns = {"rtt": vitals.rtt, "jitter": vitals.jitter, "loss": vitals.loss}
    return columns | {name: getattr(traits, name) for name in own}


def _spread(found: Estimates, paths: Ints, count: int) -> Estimates:
    """With a row for each of `count` paths: NaN for those that are not in `paths`."""
    if len(paths) == count:
        return found
    every = {
        k: np.full(count, False if v.dtype == bool else np.nan) for k, v in vars(found).items()
    }
    for key, values in every.items():
        values[paths] = getattr(found, key)
    return Estimates(**every)


def _watch_rates(run: "Pipeline", found: Estimates, age: Floats, traits: Traits | None) -> None:
    usable = run.reachable & ~np.isnan(age)
    if traits is not None:
        usable &= ~traits.unseen
    with run.panel.guard("estimator", run.panel.lead):
        inferred = run.estimators[run.panel.lead].inferred_links(run.time)
    for event in run.rate_watch.after_publication(run.topology, found, usable, run.time, inferred):
        run.happen(event, run.time)


def snapshot(run: "Pipeline", running: bool) -> Snapshot:
    name, now, paths, topology = run.panel.lead, run.now(), _held(run), run.topology
    lead, notes = run.estimators[name], tuple(run.notes())
    with run.panel.guard("estimator", name):
        links, traits = lead.link_beliefs(now), run.panel.traits(name, now, paths)
        progress = Progress(
            estimator=name,
            clock=run.clock,
            running=running,
            repeat=run.repeat,
            seq=run.seq,
            time=now,
            probe_bytes=run.probe_bytes,
            probe_rate=run.probe_rate(),
            budget=_budget(run, paths, traits),
            budget_share=run.settings.budget_share,
            question=run.settings.question,
            failures=run.failures,
        )
        return Snapshot(
            progress=progress,
            topology=topology,
            nodes=run.health.nodes(),
            flags={int(path): flag for path, flag in lead.flags().items()},
            estimates=run.panel.estimate(name, now, paths),
            rates=lead.rates,
            success=run.panel.success(now, paths),
            link_beliefs=None if links is None else links.copy(),
            reachable=run.reachable[paths],
            measured=run.evidence.measured(paths),
            informed=run.evidence.informed(paths),
            traits=traits,
            vitals=run.evidence.vitals(paths, traits) if run.echoed else None,
            inferred=tuple(lead.inferred_links(now)),
            held=paths if topology.large else None,
            retired=np.array(topology.retired) if topology.retired else None,
            notes=notes,
            settings=run.settings,
            crossed=run.evidence.crossed.copy(),
        )


def _budget(run: "Pipeline", paths: Ints, traits: Traits | None) -> float:
    """In Mbit/s. A share amounts to that of each source's highest capacity, once one is known."""
    share = run.settings.budget_share
    if share is None or traits is None:
        return run.settings.budget_rate
    highest = np.zeros(len(run.topology.hosts))
    capacity = traits.capacity * run.topology.active[paths]
    np.fmax.at(highest, run.topology.path_hosts[paths, 0], capacity)
    return float(share * highest.sum()) or run.settings.budget_rate
