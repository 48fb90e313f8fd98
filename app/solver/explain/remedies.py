"""Applies a cause's remedy from its public fields alone, as a user would."""

from dataclasses import replace

import numpy as np

from app import limits
from app.model.arrays import NONE, Ints, filled, joined
from app.model.attributes import Attribute
from app.model.demand import Demand
from app.model.fabric import UP, Account, Fabric
from app.model.network import Network
from app.model.problem import Problem
from app.model.site import Site
from app.rules import RULES
from app.schemas.application import Workload
from app.schemas.quantities import to_units
from app.schemas.responses import Cause


def remedied(problem: Problem, causes: list[Cause]) -> Problem | None:
    """None if some cause names no remedy, or one that is past the limits."""
    site = problem.site
    edits = [cause for cause in causes if cause.kind in ("attribute", "rule")]
    for cause in causes:
        if cause.kind == "server_count" and cause.server:
            site = _with_copies(site, site.fabric.server(cause.server), int(cause.short_by or 0))
        elif cause.max_moves:
            problem = replace(problem, max_moves=cause.max_moves)
        elif cause not in edits:
            account = _account(cause)
            if site.fabric.account_index(account) == NONE or (cause.short_by or 0) > limits.AMOUNT:
                return None
            site = site.credited({account: to_units(cause.short_by or 0)})
    if edits:
        demand = Demand([_edited(workload, edits) for workload in problem.demand.workloads])
        problem = replace(problem, demand=demand)
    return replace(problem, site=site)


def _account(cause: Cause) -> Account:
    if cause.network:
        return Account(cause.network, cause.source or "", cause.to or "")
    if cause.resource:
        return Account("resource", cause.server or "", cause.resource)
    return Account("device", cause.device or "")


def _edited(workload: Workload, causes: list[Cause]) -> Workload:
    workload = workload.model_copy(deep=True)
    rules = {rule.name: rule for rule in RULES}
    for cause in causes:
        if cause.rule:
            rules[cause.rule].relax(workload, cause)
        elif component := workload.component(cause.application, cause.component):
            if cause.nearest is None:
                component.requires.pop(cause.attribute or "", None)
            else:
                component.requires[cause.attribute or ""] = cause.nearest
    return workload


def _with_copies(site: Site, server: int, count: int) -> Site:
    """The site with empty copies of a server, wired as it is."""
    fabric, old_count = site.fabric, site.fabric.server_count
    servers = np.append(np.arange(old_count), filled(count, server))
    names = [f"{fabric.servers[server]} (copy {old_count + number})" for number in range(count)]
    # By new account and element: the old one that it keeps or copies, and whether it is a copy.
    accounts = [(start + servers, count) for start in (0, *map(fabric.resource_start, fabric.resources))]
    states = [site.server_states, filled(count, UP)]
    networks = {}
    for name, network in fabric.networks.items():
        outward = np.flatnonzero(network.tail == server)
        copied = np.tile(np.column_stack((outward, outward ^ 1)).ravel(), count)
        tail = np.append(network.tail, network.tail[copied])
        tail[tail >= old_count] += count
        tail[len(network.tail) :: 2] = old_count + np.repeat(np.arange(count), len(outward))
        all_names = [*fabric.servers, *names, *network.names[old_count:]]
        networks[name] = Network(all_names, len(servers), network.endpoint_count + count, tail)
        arcs = np.append(np.arange(len(network.tail)), copied)
        accounts.append((fabric.accounts[name].start + arcs, len(copied)))
        links = site.states[fabric.elements[name]]
        states += [site.states[fabric.elements[f"{name}_switch"]], links, filled(len(copied) // 2, UP)]
    accounts.append((np.arange(len(fabric.capacity))[fabric.accounts["device"]], 0))

    def remaining(old: Ints, copies: int) -> Ints:
        return np.append(site.remaining[old[: len(old) - copies]], fabric.capacity[old[len(old) - copies :]])

    attributes = {name: Attribute(old.values, old.codes[servers]) for name, old in fabric.attributes.items()}
    capacity = fabric.capacity[joined(old for old, _ in accounts)]
    grown = Fabric(fabric.name, networks, attributes, fabric.resources, capacity, joined(states))
    return Site(grown, grown.states, joined(remaining(*part) for part in accounts))
