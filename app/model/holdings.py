"""All that a placement is entered in the ledger with."""

from collections import Counter
from collections.abc import Collection, Iterator

from app.model.demand import Demand
from app.model.fabric import MEMBERS, Account, Fabric
from app.model.layout import Layout
from app.model.site import Site
from app.rules import RULES
from app.rules.rule import Breach


def holdings_of(fabric: Fabric, demand: Demand, layout: Layout) -> Counter[Account]:
    """Its capacity, and its instances as members of whatever a rule counts across placements."""
    holdings = layout.holdings(fabric, demand)
    holdings.update(memberships_of(fabric, demand, layout))
    return holdings


def memberships_of(fabric: Fabric, demand: Demand, layout: Layout) -> Counter[Account]:
    holdings: Counter[Account] = Counter()
    for group in demand.groups:
        for label in (label for rule in RULES for label in rule.memberships(group.component)):
            servers = layout.servers[group.instances.start : group.instances.stop].tolist()
            holdings.update(Account(MEMBERS, fabric.servers[server], label) for server in servers)
    return holdings


def breaches(site: Site, labels: Collection[str]) -> Iterator[Breach]:
    """Where the site's members break a rule that counts those with these labels."""
    return (breach for rule in RULES for breach in rule.breaches(site, labels))
