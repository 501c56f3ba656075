"""How much an experiment will send, and how long that takes."""

from pabtool.cli.view import format_bytes
from pabtool.inference.intervals import SELECTORS
from pabtool.query.units import format_age
from pabtool.settings import validate
from pabtool.tracking.plan import Plan


def duration_notice(plan: Plan, measurements: int) -> str:
    """Test trains take most of an experiment's budget, and so set its duration."""
    s, entry = plan.settings, plan.registry.find("validator", "test-train")
    options = validate(entry.cls.Options, s.plugins.get(entry.name, {}))
    slices = measurements / (s.slice_length * s.publish_every)
    trains = slices * options.paths * len(SELECTORS) * len(plan.estimators)
    if s.question == "paper":
        size = (measurements * s.chirp_packets + trains * s.train_packets) * s.packet_size
        notice, bound = f"This sends about {format_bytes(size)}", "or more"
    else:
        # Probes and flows are sized for each path, so only the most is known beforehand.
        size = trains * options.flow_bytes
        notice, bound = f"Test flows send up to {format_bytes(size)}", "or so"
    if s.budget_share is None:
        seconds = size * 8e-6 / s.budget_rate
        notice += f": {format_age(seconds)} {bound} at {s.budget_rate:g} Mbit/s"
    return f"{notice}. --set budget=RATE changes the pace, and --quick gives a first table sooner."
