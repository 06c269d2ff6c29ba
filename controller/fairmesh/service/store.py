"""The database: its schema, and the plans, roll-outs and acknowledgements in it."""

import json
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fairmesh.errors import InputError
from fairmesh.service.assignments import Assignment
from fairmesh.service.state_dir import DATABASE, lock
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Instructions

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
    """
    CREATE TABLE files (flag TEXT PRIMARY KEY, path BLOB NOT NULL);
    CREATE TABLE samples (at INTEGER PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE events (id INTEGER PRIMARY KEY, at REAL NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL);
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
    """Those in force, by planner: one that routes, one of relays, and one of channels."""
    previous: int | None
    """What a rollback returns to."""
    assignments: dict[str, Assignment]


def check_schema(version: int, whose: object) -> None:
    if version > len(MIGRATIONS):
        raise StoreError(f"{whose} has schema {version}; this release reads up to {len(MIGRATIONS)}")


def copy_database(source: Path, target: Path) -> None:
    """As it is at one instant, with what is still in its write-ahead log. A controller can go on writing."""
    try:
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as db,
            closing(sqlite3.connect(target)) as copy,
        ):
            db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        raise StoreError(f"{source}: {error}") from error


class Store:
    """Each call is one transaction, which is on the disk when it returns."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / DATABASE
        with ExitStack() as opened, self._failures_named():
            opened.enter_context(lock(state_dir, f"another controller is running in {state_dir}"))
            self._db = opened.enter_context(closing(sqlite3.connect(self._path)))
            self._migrate()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def _migrate(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        check_schema(version, self._path)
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
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._failures_named(), self._db:
            yield self._db

    def note_files(self, files: Mapping[str, Path]) -> None:
        """Those that the controller was started with, by flag, so that a backup finds them."""
        rows = [(flag, os.fsencode(path.absolute())) for flag, path in files.items()]
        with self.transaction() as db:
            db.execute("DELETE FROM files")
            db.executemany("INSERT INTO files VALUES (?, ?)", rows)

    def add_plan(self, planner: str, document: str) -> int:
        with self.transaction() as db:
            row = time.time(), planner, document
            return db.execute("INSERT INTO plans VALUES (NULL, ?, ?, ?)", row).lastrowid or 0

    def plan(self, plan_id: int) -> dict[str, Any] | None:
        with self.transaction() as db:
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
        with self.transaction() as db:
            db.execute("INSERT INTO rollouts VALUES (?, ?, ?, ?, ?, ?)", head)
            db.executemany("INSERT INTO assignments VALUES (?, ?, ?, ?)", rows)
        return rollout

    def rollout(self, number: int | None = None) -> Rollout | None:
        """Without a number, the last."""
        with self.transaction() as db:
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
        with self.transaction() as db:
            db.executemany("INSERT OR REPLACE INTO acknowledgements VALUES (?, ?, ?, ?)", rows)

    def acknowledgements(self, rollout: int) -> dict[str, str]:
        with self.transaction() as db:
            return dict(
                db.execute("SELECT router, state FROM acknowledgements WHERE rollout = ?", (rollout,))
            )
