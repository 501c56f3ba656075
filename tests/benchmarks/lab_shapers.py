"""The rate that the lab's links really have, from a flow that is a tenth too fast for them."""

import numpy as np

from pabtool.lab import Lab, Link, Shape, Spec
from tests.lab.flows import send_flow

LINK = ("west", "east")
# Each shape, with the packets in one send.
SHAPES = {
    "wire": [(Shape(rate, delay=10), 1) for rate in (3, 50, 150)],
    "tbf": [(Shape(3), 1), (Shape(50), 1), (Shape(400), 4), (Shape(940), 8), (Shape(10_000), 44)],
}


def main():
    with Lab(Spec(("a", "b"), (Link("a", "west"), Link(*LINK), Link("east", "b")))) as lab:
        for maker, shapes in SHAPES.items():
            for shape, batch in shapes:
                lab.set_link(*LINK, **vars(shape))
                flow = send_flow(lab, "a", "b", 1.1 * shape.rate, 0.4, batch=batch)
                # The first tenth passes on what the token bucket had saved.
                times, sizes = np.array(flow.arrivals)[len(flow.arrivals) // 10 :, 1:].T
                error = sizes[1:].sum() * 8e-6 / np.ptp(times) / shape.rate - 1
                print(f"{maker:<5}{shape.rate:>7g} Mbit/s: {error:+.2%}", flush=True)


if __name__ == "__main__":
    main()
