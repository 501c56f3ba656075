"""How much an experiment will send, and how long that takes."""

from pabtool.cli.view import format_bytes
from pabtool.inference.intervals import SELECTORS
from pabtool.query.text import format_age
from pabtool.tracking.plan import Plan


def duration_notice(plan: Plan, measurements: int) -> str:
    """Test trains take most of an experiment's budget, and so set its duration."""
    s = plan.settings
    trains = 3 * len(SELECTORS) * len(plan.estimators) / (s.slice_length * s.publish_every)
    size = measurements * (s.chirp_packets + trains * s.train_packets) * s.packet_size
    return (
        f"This sends about {format_bytes(size)}: {format_age(size * 8e-6 / s.budget_rate)} or more "
        f"at {s.budget_rate:g} Mbit/s. --set budget=RATE changes that."
    )
