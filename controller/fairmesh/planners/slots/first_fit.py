"""A schedule for given routes in one pass: the worst-served router takes the first slot that has room."""

import heapq

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.layout import Layout, lay_out, loads, parent_links
from fairmesh.planners.slots.mesh import Floats, Indexes, Mesh


def square_root_powers(mesh: Mesh, parent: Indexes) -> Floats:
    """Halfway, in decibels, between equal powers and equal reception: neither long nor short links drown."""
    routers, links = parent_links(mesh, parent)
    power = np.ones(mesh.size)
    power[routers] = np.sqrt(mesh.least_power[links] / mesh.least_power[links].max(initial=0.0))
    return power


def first_fit(mesh: Mesh, parent: Indexes, run: Run) -> Layout:
    """Its level is 0 if some router found no room."""
    routers, links = parent_links(mesh, parent)
    power = square_root_powers(mesh, parent)
    load_mbps = loads(parent, mesh.demand_mbps)
    sends = np.zeros((mesh.size, mesh.slots), dtype=np.bool_)
    busy = np.zeros_like(sends)
    # [router, slot]: the interference, in units of noise, that its parent could still bear.
    bearable = np.zeros(sends.shape)
    bearable[routers] = (power[routers] / mesh.least_power[links] - 1)[:, None]
    rate_mbps = dict(zip(routers.tolist(), mesh.rate_mbps[links], strict=True))

    queue = sorted((0.0, -load_mbps[router], router) for router in rate_mbps if load_mbps[router] > 0)
    while queue and not run.expired:
        _, order, router = queue[0]
        ends = [router, parent[router]]
        caused = power[router] * mesh.snr[parent, router]
        caused[router] = 0.0
        free = np.flatnonzero(~busy[ends].any(axis=0) & (bearable[router] >= 0))
        free = free[~(sends[:, free] & (bearable[:, free] < caused[:, None])).any(axis=0)]
        if not len(free):
            break
        taken = free[: 1 + sends[router].sum() // 16]
        sends[router, taken] = busy[np.ix_(ends, taken)] = True
        bearable[:, taken] -= caused[:, None]
        served = rate_mbps[router] * sends[router].sum() / load_mbps[router]
        heapq.heapreplace(queue, (served, order, router))
    return lay_out(mesh, parent, sends, power)
