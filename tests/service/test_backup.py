"""`fairmesh backup` and `fairmesh restore`."""

import io
import json
import os
import random
import sqlite3
import threading
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner

from fairmesh.cli import main
from fairmesh.service.credentials import read_control_keys
from fairmesh.service.state_dir import DATABASE
from fairmesh.service.store import Store
from tests.service.parts import CONTROL_KEY, ROOT, fairmesh_in, forest

LEFT = forest("g1 g2", a="g1", b="g2", c="a")
RIGHT = forest("g1 g2", a="g1", b="g2", c="b")
TOKEN = "a-token-of-some-length\n"


@pytest.fixture
def state(bench, tmp_path):
    """The folder of a running controller."""
    (tmp_path / "control.key").write_text(CONTROL_KEY.hex())
    (tmp_path / "token").write_text(TOKEN)
    return tmp_path


@pytest.fixture
def elsewhere(tmp_path_factory):
    return tmp_path_factory.mktemp("elsewhere")


def backup_of(folder):
    return fairmesh_in(folder, "backup", "-").stdout_bytes


def restore(folder, backup, *flags, status=0):
    return fairmesh_in(folder, "restore", "-", *flags, status=status, input=backup).output


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_backup_taken_in_mid_rollout_restores_every_plan_and_key(bench, state, elsewhere):
    fairmesh_in(state, "setup-broker", "--host", "mesh", "--config-dir", elsewhere / "mosquitto", "a", "b")
    first = bench.apply(LEFT)
    bench.talk(rounds=3)
    second = bench.apply(RIGHT)
    for name in "aaac":
        bench.routers[name].talk_to(bench.controller)
    bench.controller.campaign.save()
    assert set(bench.controller.campaign.states(0).values()) == {"confirmed", "pending"}
    assert bench.routers["c"].trial.phase == "trial"
    assert (state / f"{DATABASE}-wal").stat().st_size > (state / DATABASE).stat().st_size
    plans = [bench.controller.store.plan(number) for number in (1, 2)]
    (elsewhere / "link").symlink_to(state)  # as under systemd

    saved = fairmesh_in(elsewhere / "link", "backup", elsewhere / "backup.zip")
    fairmesh_in(elsewhere / "new", "restore", elsewhere / "backup.zip")

    assert "2 plans, 2 roll-outs, the control key, the token, the broker's certificates" in saved.output
    assert (elsewhere / "backup.zip").stat().st_mode & 0o077 == 0
    assert [path for path in (elsewhere / "new").rglob("*key") if path.stat().st_mode & 0o077] == []
    assert read_control_keys(elsewhere / "new/control.key") == (CONTROL_KEY,)
    assert (elsewhere / "new/token").read_text() == TOKEN
    assert files_in(elsewhere / "new/broker") == files_in(state / "broker") != {}

    bench.restart(elsewhere / "new")
    store = bench.controller.store
    assert [store.plan(number) for number in (1, 2)] == plans
    assert (store.rollout(1), store.rollout()) == (first, second)
    assert store.acknowledgements(2)["a"] == "confirmed"
    bench.talk(rounds=4)
    assert set(bench.controller.campaign.states(0).values()) == {"confirmed"}
    assert bench.routers["c"].trial.in_force.parent == "b"
    bench.controller.begin(bench.controller.propose_rollback())
    bench.talk(rounds=3)
    assert bench.routers["c"].trial.in_force.parent == "a"


def test_backups_taken_while_rollouts_are_written_hold_whole_ones(bench, state, elsewhere):
    assignments, backups = bench.apply(LEFT).assignments, []
    store, number = bench.controller.store, 1
    taker = threading.Thread(target=lambda: backups.extend(backup_of(state) for _ in range(5)))
    taker.start()
    while taker.is_alive() and number < 2000:
        number += 1
        plans = {"forest": store.add_plan("forest", json.dumps(LEFT))}
        store.add_rollout(number, "operator", plans, number - 1, assignments)
    taker.join()

    assert len(backups) == 5
    for backup in backups:
        restore(elsewhere, backup, "--replace")
        with closing(Store(elsewhere)) as restored:
            last = restored.rollout()
            assert last.assignments == assignments
            assert restored.plan(last.plans["forest"])["parents"] == LEFT["parents"]


def test_the_files_that_the_controller_was_started_with_come_along(bench, state, elsewhere):
    files = {"key_file": elsewhere / "my.key", "network": elsewhere / "sites.json"}
    files["key_file"].write_text("11" * 32 + "\n" + CONTROL_KEY.hex())
    files["network"].write_text("{}")
    bench.controller.store.note_files(files | {"password_file": elsewhere / "gone"})

    saved = fairmesh_in(state, "backup", "-")
    shown = restore(elsewhere / "new", saved.stdout_bytes)

    assert f"--password-file {elsewhere}/gone cannot be read" in saved.stderr
    assert read_control_keys(elsewhere / "new/control.key") == (b"\x11" * 32, CONTROL_KEY)
    assert f"What was {files['network']} is now {elsewhere}/new/files/network.json" in shown
    assert (elsewhere / "new/files/network.json").read_text() == "{}"


def test_the_state_of_the_first_release_is_saved_as_it_is(elsewhere):
    (elsewhere / "control.key").write_text(CONTROL_KEY.hex())
    with closing(sqlite3.connect(elsewhere / DATABASE)) as db:
        db.executescript((ROOT / "tests/service/schema-1.sql").read_text())
    before = files_in(elsewhere)

    backup = backup_of(elsewhere)

    assert files_in(elsewhere) == before
    assert "2 plans, 2 roll-outs" in restore(elsewhere / "new", backup)


def test_a_restore_waits_for_the_controller_to_stop_and_keeps_what_it_replaces(bench, state, elsewhere):
    bench.apply(LEFT)
    backup = backup_of(state)
    bench.apply(RIGHT)
    assert "stop it first" in restore(state, backup, "--replace", status=2)
    for name, content in files_in(state).items():  # what a power cut leaves, log and all
        (elsewhere / name).write_bytes(content)
    before = files_in(elsewhere)

    assert "--replace" in restore(elsewhere, backup, status=2)
    assert "It is sound" in restore(elsewhere, backup, "--dry-run")
    assert files_in(elsewhere) == before
    restore(elsewhere, backup, "--replace")

    (aside,) = elsewhere.glob("replaced-*")
    for folder, number in ((elsewhere, 1), (aside, 2)):
        with closing(Store(folder)) as store:
            assert store.rollout().number == number


def test_root_leaves_restored_files_to_the_owner_of_the_folder(state, elsewhere):
    if os.geteuid():
        pytest.skip("only root can give files away")
    os.chown(elsewhere, 61234, 61234)

    restore(elsewhere, backup_of(state))

    assert {path.stat().st_uid for path in elsewhere.iterdir()} == {61234}


def rewritten(backup, manifest=None, **members):
    with zipfile.ZipFile(io.BytesIO(backup)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        content = {name: old.read(name) for name in old.namelist()} | members
        content["manifest.json"] = json.dumps(json.loads(content["manifest.json"]) | (manifest or {}))
        for name, data in content.items():
            new.writestr(name, data)
    return out.getvalue()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda backup: b"", "no backup of fairmesh"),
        (lambda backup: backup[:-30], "damaged"),
        (lambda backup: rewritten(backup, {"format_version": 2}), "format_version is 2"),
        (lambda backup: rewritten(backup, {"files": 3}), "manifest.json is not"),
        (lambda backup: rewritten(backup, {"files": ["broker/../../x"]}), "no part of a controller's state"),
        (lambda backup: rewritten(backup, {"files": ["token"]}), "control.key"),
        (lambda backup: rewritten(backup, **{DATABASE: "x" * 999}), "database is damaged"),
    ],
)
def test_a_bad_backup_is_named_and_changes_nothing(state, elsewhere, spoil, complaint):
    restore(elsewhere, backup_of(state))
    before = files_in(elsewhere)

    assert complaint in restore(elsewhere, spoil(backup_of(state)), "--replace", status=2)
    assert files_in(elsewhere) == before


def test_a_flipped_bit_is_noticed_or_does_no_harm(state, elsewhere):
    backup, rng = backup_of(state), random.Random(0)
    restore(elsewhere / "whole", backup)
    for attempt in range(150):
        flipped = bytearray(backup)
        flipped[rng.randrange(len(backup))] ^= 1 << rng.randrange(8)
        words = ["restore", "-", "--state-dir", str(folder := elsewhere / str(attempt))]
        done = CliRunner().invoke(main, words, input=bytes(flipped), catch_exceptions=False)
        assert files_in(folder) == (
            {"controller.lock": b""} if done.exit_code else files_in(elsewhere / "whole")
        )


def test_a_backup_is_never_empty_and_overwrites_only_a_backup(state, elsewhere):
    target = elsewhere / "backup.zip"
    assert "holds no controller's state" in fairmesh_in(elsewhere, "backup", target, status=2).output
    assert "is no backup" in fairmesh_in(state, "backup", state / "control.key", status=2).output
    for _ in range(2):
        fairmesh_in(state, "backup", target)
    before = files_in(elsewhere)

    (state / "control.key").unlink()
    assert "give --key-file" in fairmesh_in(state, "backup", target, status=2).output
    assert files_in(elsewhere) == before
