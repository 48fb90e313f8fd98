"""Mixed operations against real processes on a scratch PostgreSQL database, while workers are killed and paused.

Everything runs on loopback and stops by itself. The exit status is 1 if any check fails.
"""

import argparse
import dataclasses
import itertools
import os
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from random import Random

import numpy as np

from benchmarks import soak_checks
from benchmarks.service import Process, Service, scratch_database
from benchmarks.soak_clients import Journal, User, topology

_WORKER_TIMEOUT_S = 3
_SETTINGS = {"worker_timeout_s": _WORKER_TIMEOUT_S}
_AUDIT_EVERY_S = 1


@dataclass(frozen=True)
class Size:
    apis: int = 2
    workers: int = 3
    clients: int = 16
    topologies: int = 4
    operations: int = 2000
    upsets: int = 12  # kills and pauses, in turn
    seed: int = 0
    most_seconds: int = 1200


@dataclass
class Report:
    journal: Journal
    seconds: float
    upsets: Counter[str]

    def __str__(self) -> str:
        jobs, polls = self.journal.ended.values(), self.journal.poll_seconds or [np.nan]
        outcomes = ", ".join(f"{n} {status}" for status, n in Counter(j["status"] for j in jobs).most_common())
        median, tail = 1000 * np.percentile(polls, (50, 99))
        lines = [
            f"{len(jobs)} jobs in {self.seconds:.0f} s, {len(jobs) / self.seconds:.1f} a second: {outcomes}",
            f"{len(polls)} polls during solves: median {median:.0f} ms, 99th percentile {tail:.0f} ms",
            f"workers: {self.upsets['killed']} killed, {self.upsets['paused']} paused, "
            f"{self.upsets['while staged']} of them between a stage and its end",
            *(f"FAULT: {fault}" for fault in self.journal.faults),
        ]
        if not self.journal.faults:
            lines.append(
                "Every job ended once and in its turn, nothing was overbooked, and releasing emptied the ledger."
            )
        return "\n".join(lines)


class _Workers:
    def __init__(self, stack: ExitStack, database_url: str, count: int, random: Random) -> None:
        self.stack, self.database_url, self.random = stack, database_url, random
        self.running = [self._start() for _ in range(count)]
        self.upsets: Counter[str] = Counter()

    def _start(self) -> Process:
        return self.stack.enter_context(Process(self.database_url, "worker", settings=_SETTINGS))

    def upset_one(self, is_staging: threading.Event) -> None:
        """A pause is as often longer than the heartbeat's timeout as shorter. It waits for staged moves."""
        is_staging.clear()
        self.upsets["while staged"] += is_staging.wait(_WORKER_TIMEOUT_S)
        ready = [worker for worker in self.running if "worker ready" in worker.log]
        victim = self.random.choice(ready or self.running)
        if self.upsets["killed"] < self.upsets["paused"]:
            victim.kill()
            self.running[self.running.index(victim)] = self._start()
            self.upsets["killed"] += 1
        else:
            victim.popen.send_signal(signal.SIGSTOP)
            time.sleep(self.random.uniform(0, 2 * _WORKER_TIMEOUT_S))
            victim.popen.send_signal(signal.SIGCONT)
            self.upsets["paused"] += 1

    def exits(self) -> list[str]:
        return [f"a worker exited: {w.log[-1000:]}" for w in self.running if w.popen.poll() is not None]


def soak(postgresql_url: str, size: Size) -> Report:
    with ExitStack() as stack:
        database_url = stack.enter_context(scratch_database(postgresql_url))
        workers = _Workers(stack, database_url, size.workers, Random(size.seed))
        apis = [stack.enter_context(Service(database_url, 0, _SETTINGS)).client for _ in range(size.apis)]
        for worker in workers.running:
            worker.wait_for_log("worker ready")
        names = [f"dc{index}" for index in range(size.topologies)]
        for name in names:
            apis[0].send_document("/v1/topologies", topology(name))

        journal, began = Journal(), time.monotonic()
        users = [
            User(apis, names, journal, Random(f"{size.seed} {index}"), began + size.most_seconds)
            for index in range(size.clients)
        ]
        _work(users, workers, size)
        seconds = time.monotonic() - began
        journal.faults += workers.exits()
        journal.faults += soak_checks.jobs_ended_once(apis[0], journal)
        journal.faults += soak_checks.feed_was_whole(apis[0], journal)
        journal.faults += (fault for name in names for fault in soak_checks.ledger_is_sound(apis[0], name))
        journal.faults += soak_checks.release_empties_ledger(apis[0], names)
        return Report(journal, seconds, workers.upsets)


def _work(users: list[User], workers: _Workers, size: Size) -> None:
    numbers, first = itertools.count(1), users[0]
    upset_at = {size.operations * (index + 1) // (size.upsets + 1) for index in range(size.upsets)}
    with ThreadPoolExecutor(1) as upsetter, ThreadPoolExecutor(len(users)) as pool:
        upsets = []

        def keep_acting(user: User) -> None:
            while (number := next(numbers)) <= size.operations:
                if time.monotonic() > user.deadline:
                    raise TimeoutError("the time was up before all the operations were done")
                if number in upset_at:
                    upsets.append(upsetter.submit(workers.upset_one, user.journal.is_staging))
                user.act()

        acting = [pool.submit(keep_acting, user) for user in users]
        try:
            for name in itertools.cycle(first.topologies):
                if not wait(acting, _AUDIT_EVERY_S).not_done:
                    break
                first.journal.faults.extend(soak_checks.ledger_is_sound(first.apis[0], name))
                soak_checks.follow_feed(first.apis[-1], first.journal)
        finally:
            for user in users:  # so that Ctrl-C does not wait for the remaining operations
                user.deadline = 0
    first.journal.faults += (repr(error) for task in acting + upsets if (error := task.exception()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--postgresql", metavar="URL", help="the server; else RACKFIT_TEST_POSTGRESQL_URL")
    for field in dataclasses.fields(Size):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=int, default=field.default, help="%(type)s")
    arguments = vars(parser.parse_args())
    url = arguments.pop("postgresql") or os.environ.get("RACKFIT_TEST_POSTGRESQL_URL")
    if not url:
        parser.error("give --postgresql, or set RACKFIT_TEST_POSTGRESQL_URL")
    report = soak(url, Size(**arguments))
    print(report)
    sys.exit(bool(report.journal.faults))


if __name__ == "__main__":
    main()
