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
    rate_mbps, bearable = np.zeros(mesh.size), np.zeros(mesh.size)
    rate_mbps[routers] = mesh.rate_mbps[links]
    # The interference, in units of noise, under which a router's parent still hears it.
    bearable[routers] = power[routers] / mesh.least_power[links] - 1

    sends = np.zeros((mesh.size, mesh.slots), dtype=np.bool_)
    busy = np.zeros_like(sends)
    seat_router, seat_slot, seat_bearable = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    queue = sorted((0.0, -load_mbps[router], router) for router in routers if load_mbps[router] > 0)
    while queue and not run.expired:
        _, order, router = queue[0]
        caused = (power[router] * mesh.snr[parent, router])[seat_router]
        suffered = np.bincount(seat_slot, (power * mesh.snr[parent[router]])[seat_router], mesh.slots)
        free = ~(busy[router] | busy[parent[router]]) & (suffered <= bearable[router])
        free[seat_slot[seat_bearable < caused]] = False
        # In a long frame, slots are taken several at a time.
        taken = np.flatnonzero(free)[: 1 + np.count_nonzero(sends[router]) // 8]
        if not len(taken):
            break
        sends[router, taken] = busy[router, taken] = busy[parent[router], taken] = True
        free[taken[-1] + 1 :] = False
        seat_bearable -= caused * free[seat_slot]
        seat_router = np.append(seat_router, np.full(len(taken), router))
        seat_slot = np.append(seat_slot, taken)
        seat_bearable = np.append(seat_bearable, bearable[router] - suffered[taken])
        served = rate_mbps[router] * np.count_nonzero(sends[router]) / load_mbps[router]
        heapq.heapreplace(queue, (served, order, router))
    return lay_out(mesh, parent, sends, power)
