"""What a run knows, as rows of its tables and as a snapshot."""

from typing import TYPE_CHECKING

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import Traits
from pabtool.store.curves import Curves
from pabtool.store.snapshot import Progress, Snapshot
from pabtool.tracking.answers import PIECE, Shown, joined, merged, pieces, to_renew

if TYPE_CHECKING:
    from pabtool.tracking.pipeline import Pipeline


def publish(run: "Pipeline") -> None:
    """Fill `run.published` and store it, as of the latest measurement."""
    topology, paths = run.topology, _held(run)
    kept = topology.active[paths]
    age = run.time - run.evidence.informed(paths)
    for name, estimator in list(run.estimators.items()):
        with run.panel.guard("estimator", name):
            flags = estimator.flags()
            answers = joined([run.panel.answers(name, run.time, piece) for piece in pieces(paths)])
            links = run.panel.link_estimates(name, run.time) if topology.large else None
        if name not in run.estimators:
            continue
        found, traits, stored = answers.estimates, answers.traits, answers.rows(kept)
        run.published[name] = _spread(found, paths, len(topology.paths))
        when = {"seq": run.seq, "time": run.time, "estimator": name}
        columns = _columns(run, stored.paths, stored.traits) | when
        state = {"reachable": run.reachable[stored.paths], "age": age[kept]}
        run.recorder.estimates(stored.paths, stored.estimates, flags, **state, **columns)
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


def lead_answers(run: "Pipeline", earlier: Shown | None = None) -> Shown:
    """For every path that has a row. Given `earlier` answers, only a piece of them is renewed.

    All at once they would hold up a mesh of 300 hosts for ten seconds. A row keeps the times of the
    probes that it knew of, so it never looks fresher than it is.
    """
    name, now, paths = run.panel.lead, run.now(), _held(run)
    packed = len(paths) > PIECE

    def ask(piece: Ints) -> Shown:
        answers, success = run.panel.answers(name, now, piece), run.panel.success(now, piece)
        return Shown(
            **vars(answers),
            success=Curves.of(success) if packed else success,
            measured=run.evidence.measured(piece),
            informed=run.evidence.informed(piece),
        )

    if earlier is not None and not isinstance(earlier.success, Curves):
        earlier = None
    due = paths if earlier is None else to_renew(earlier, paths, run.evidence.measured(paths))
    with run.panel.guard("estimator", name):
        fresh: Shown = joined([ask(piece) for piece in pieces(due)])
    if earlier is None:
        return fresh
    return (
        merged(earlier, fresh) if bool(earlier.traits) == bool(fresh.traits) else lead_answers(run)
    )


def snapshot(run: "Pipeline", answers: Shown, running: bool) -> Snapshot:
    name, now, topology = run.panel.lead, run.now(), run.topology
    lead, notes, paths, traits = run.estimators[name], run.notes(), answers.paths, answers.traits
    with run.panel.guard("estimator", name):
        links = lead.link_beliefs(now)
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
            estimates=answers.estimates,
            rates=lead.rates,
            success=answers.success,
            link_beliefs=None if links is None else links.copy(),
            reachable=run.reachable[paths],
            measured=answers.measured,
            informed=answers.informed,
            traits=traits,
            vitals=run.evidence.vitals(paths, traits) if run.echoed else None,
            inferred=tuple(lead.inferred_links(now)),
            held=paths if topology.large else None,
            retired=np.array(topology.retired) if topology.retired else None,
            notes=tuple(notes),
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
