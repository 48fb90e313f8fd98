"""The moves from one assignment to another, in an order that can be carried out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from app.model.fabric import Account
from app.model.record import Record
from app.model.site import Site


class _Seat(NamedTuple):
    server: str | None
    needs: dict[Account, int]


class _Move(NamedTuple):
    placement: str | None
    instance: tuple[str, str, int]
    origin: _Seat
    target: _Seat


_NOWHERE = _Seat(None, {})


def ordered_moves(site: Site, changes: Sequence[tuple[str | None, Record | None, Record]]) -> list[dict[str, Any]]:
    """Removals, then each move once its target has room, then new instances. A cycle is broken by a swap."""
    moves = [move for change in changes for move in _differences(*change)]
    freed: Counter[Account] = Counter()
    documents = []

    def has_room(move: _Move) -> bool:
        return all(
            need <= site.remaining[site.fabric.account_index(a)] + freed[a]
            for a, need in move.target.needs.items()
        )

    def make(move: _Move, is_swap: bool = False) -> None:
        freed.update(move.origin.needs)
        freed.subtract(move.target.needs)
        if move.origin.server != move.target.server:
            instance = dict(zip(("application", "component", "replica"), move.instance, strict=True))
            ends = {"from": move.origin.server, "to": move.target.server, "swap": is_swap}
            documents.append({"placement": move.placement} | instance | ends)

    waiting: list[_Move] = []
    arrivals: list[_Move] = []
    for move in moves:
        if move.target.server in (None, move.origin.server):
            make(move)
        else:
            (waiting if move.origin.server else arrivals).append(move)
    while waiting:
        blocked = []
        for move in waiting:
            if has_room(move):
                make(move)
            else:
                blocked.append(move)
        if len(blocked) == len(waiting):
            wanted = {move.target.server for move in blocked}
            make(
                blocked.pop(next((i for i, m in enumerate(blocked) if m.origin.server in wanted), 0)), is_swap=True
            )
        waiting = blocked
    for move in arrivals:
        make(move)
    return documents


def _differences(placement: str | None, old: Record | None, new: Record) -> Iterator[_Move]:
    before, now = _seats(old) if old else {}, _seats(new)
    for instance in before | now:
        if before.get(instance) != now.get(instance):
            yield _Move(placement, instance, before.get(instance, _NOWHERE), now.get(instance, _NOWHERE))


def _seats(record: Record) -> dict[tuple[str, str, int], _Seat]:
    demand, seats = record.demand, {}
    for key, server, needs in zip(demand.keys, record.servers, demand.needs.tolist(), strict=True):
        accounts = [Account("server", server), *(Account("resource", server, name) for name in demand.resources)]
        seats[key] = _Seat(server, {account: need for account, need in zip(accounts, needs, strict=True) if need})
    return seats
