"""Plans, roll-outs and acknowledgements, in SQLite."""

import fcntl
import json
import secrets
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fairmesh.errors import InputError
from fairmesh.service.assignments import Assignment
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Instructions

FILE_NAME = "controller.sqlite3"

# Step n takes a database from `user_version` n to n + 1. Steps are only ever added.
MIGRATIONS = (
    """
    CREATE TABLE plans (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        created_at REAL NOT NULL,
        planner TEXT NOT NULL,
        document TEXT NOT NULL
    );
    CREATE TABLE rollouts (
        number INTEGER PRIMARY KEY,
        tag INTEGER NOT NULL,
        created_at REAL NOT NULL,
        origin TEXT NOT NULL,
        plans TEXT NOT NULL,
        previous INTEGER REFERENCES rollouts
    );
    CREATE TABLE assignments (
        rollout INTEGER NOT NULL REFERENCES rollouts,
        router TEXT NOT NULL,
        instructions TEXT NOT NULL,
        needs_gateway TEXT,
        PRIMARY KEY (rollout, router)
    ) WITHOUT ROWID;
    CREATE TABLE acknowledgements (
        rollout INTEGER NOT NULL REFERENCES rollouts,
        router TEXT NOT NULL,
        state TEXT NOT NULL,
        at REAL NOT NULL,
        PRIMARY KEY (rollout, router)
    ) WITHOUT ROWID;
    """,
)

Origin = Literal["operator", "replanner", "rollback"]


class StoreError(InputError):
    """The disk or the database is at fault."""


@dataclass(frozen=True)
class Rollout:
    number: int
    tag: int
    created_at: float
    origin: Origin
    plans: dict[str, int]
    """Those in force, by planner: one that routes, and one of relays."""
    previous: int | None
    """What a rollback returns to."""
    assignments: dict[str, Assignment]


class Store:
    """Each call is one transaction, which is on the disk when it returns."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        try:
            self._lock = (state_dir / "controller.lock").open("w")
        except OSError as error:
            raise InputError(f"cannot write in {state_dir}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with self._failures_named():
                self._db = sqlite3.connect(self._path)
                self._migrate()
        except BaseException as error:
            self._lock.close()
            if isinstance(error, BlockingIOError):
                raise InputError(f"another controller is running in {state_dir}") from None
            raise

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def _migrate(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            self._db.close()
            raise StoreError(f"{self._path} has schema {version}; this release reads up to {len(MIGRATIONS)}")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON"
        )
        for reached, step in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {step}; PRAGMA user_version = {reached}; COMMIT")

    @contextmanager
    def _failures_named(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise StoreError(f"{self._path}: {error}") from error

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._failures_named(), self._db:
            yield self._db

    def add_plan(self, planner: str, document: str) -> int:
        with self._transaction() as db:
            row = time.time(), planner, document
            return db.execute("INSERT INTO plans VALUES (NULL, ?, ?, ?)", row).lastrowid or 0

    def plan(self, plan_id: int) -> dict[str, Any] | None:
        with self._transaction() as db:
            row = db.execute("SELECT document FROM plans WHERE id = ?", (plan_id,)).fetchone()
        return json.loads(row[0]) if row else None

    def add_rollout(
        self,
        number: int,
        origin: Origin,
        plans: dict[str, int],
        previous: int | None,
        assignments: dict[str, Assignment],
    ) -> Rollout:
        rollout = Rollout(number, 2 * secrets.randbits(30), time.time(), origin, plans, previous, assignments)
        head = number, rollout.tag, rollout.created_at, origin, json.dumps(plans), previous
        rows = (
            (number, router, json.dumps(part.instructions, default=wire.as_map), part.needs_gateway)
            for router, part in assignments.items()
        )
        with self._transaction() as db:
            db.execute("INSERT INTO rollouts VALUES (?, ?, ?, ?, ?, ?)", head)
            db.executemany("INSERT INTO assignments VALUES (?, ?, ?, ?)", rows)
        return rollout

    def rollout(self, number: int | None = None) -> Rollout | None:
        """Without a number, the last."""
        with self._transaction() as db:
            query = "SELECT * FROM rollouts WHERE number = coalesce(?, (SELECT max(number) FROM rollouts))"
            if (head := db.execute(query, (number,)).fetchone()) is None:
                return None
            query = "SELECT router, instructions, needs_gateway FROM assignments WHERE rollout = ?"
            rows = db.execute(query, head[:1]).fetchall()
        assignments = {
            router: Assignment(wire.build(Instructions, json.loads(instructions)), needs_gateway)
            for router, instructions, needs_gateway in rows
        }
        found, tag, created_at, origin, plans, previous = head
        return Rollout(found, tag, created_at, origin, json.loads(plans), previous, assignments)

    def acknowledge(self, rollout: int, states: Mapping[str, str]) -> None:
        rows = [(rollout, router, state, time.time()) for router, state in states.items()]
        with self._transaction() as db:
            db.executemany("INSERT OR REPLACE INTO acknowledgements VALUES (?, ?, ?, ?)", rows)

    def acknowledgements(self, rollout: int) -> dict[str, str]:
        with self._transaction() as db:
            return dict(
                db.execute("SELECT router, state FROM acknowledgements WHERE rollout = ?", (rollout,))
            )
