"""A power law through the end of a curve. No sum of exponentials continues one well, so it is an anchor of its own."""

import numpy as np

from xesprit.core.samples import Array, energy


def power_law(course: Array, times: Array) -> tuple[Array, Array]:
    """From (S, M) block averages: the (S, T) values of the law at ``times``, and (S, 4) numbers that describe it.

    In ``u = t - 1`` the law is ``limit + size (1 + pace u) ** -(rate / pace)``, which obeys
    ``(1 + pace u) y' = -rate (y - limit)``. With ``Y`` the integral of ``y`` from the end,

        y = pace (Y - u y) - rate Y + rate limit u + last

    is linear in its unknowns. It is fitted to the last three quarters. The numbers are the pace and the rate that the
    data ask for, the misfit with those, and the misfit with the nearest that a tail can have.
    """
    count = course.shape[1]
    y, u = course[:, count // 4 :], (np.arange(count // 4, count) + 0.5) / count - 1
    # The averages of ``Y`` and ``u y`` over a block differ from their plain estimates by this.
    bend = np.gradient(y, axis=1, edge_order=2) / count / 12
    area = (y / 2 - y[:, ::-1].cumsum(axis=1)[:, ::-1]) / count - bend
    columns = np.stack([1 + 0 * y, u + 0 * y, area - u * y - bend, -area, y], axis=-1)
    norms = np.sqrt(energy(columns.mT)) + 1e-100
    # The ridge is for a curve that is flat or straight.
    ridge = np.broadcast_to(1e-9 * np.eye(5), (len(y), 5, 5))
    triangle = np.linalg.qr(np.hstack([columns / norms[:, None], ridge]), mode="r") * norms[:, None]
    found = np.linalg.solve(triangle[:, :4, :4], triangle[:, :4, 4:])
    last, drive, pace, rate = found.swapaxes(0, 1)
    slope = drive - rate * last
    # The law has begun by the time that it is fitted from, and falls.
    pace, rate = pace.real.clip(1e-3, 1.3), rate.real.clip(0.1, 50)
    missed = pace * triangle[:, 2:, 2] + rate * triangle[:, 2:, 3] - triangle[:, 2:, 4]
    misfits = np.column_stack([abs(triangle[:, 4, 4]), np.sqrt(energy(missed))]) / np.sqrt(len(u))
    shape = np.hstack([found[:, 2:, 0].real, misfits])
    return last + slope / rate * (1 - (1 + pace * (np.maximum(times, 0.25) - 1)) ** -(rate / pace)), shape
