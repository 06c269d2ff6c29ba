"""How a router learns whether the controller hears it."""

import os

import pytest

from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Order
from fairmesh_agent.control.receipts import Receipts


def ask_every_5_s(receipts, challenge, times, since=0):
    return [receipts.ask(n, challenge, 5.0 * n) for n in range(since + 1, since + times + 1)]


def test_a_receipt_answers_one_report_and_the_next_is_asked_for_after_ten_intervals(bench):
    inventory, c, receipts = bench.controller.inventory, bench.routers["c"], Receipts(10)
    assert receipts.ask(2, inventory.challenge, 0)
    payload = inventory.take_report("c", c.report(inventory.challenge, wants_receipt=True), 0).receipt()
    receipt = wire.build(Order, wire.unseal((c.key,), "order", payload)[1])
    assert receipt == Order(c.trial.session, 2, wire.RECEIPT, 0)

    receipts.take(receipt.answers, 0)
    assert receipts.heard
    assert [receipts.ask(3, inventory.challenge, now) for now in (99, 100)] == [False, True]


@pytest.mark.parametrize("challenge", [wire.GIVES_RECEIPTS + bytes(12), b""], ids=["a challenge", "none"])
def test_three_unanswered_reports_are_noticed_and_a_recorded_receipt_does_not_hide_that(challenge):
    receipts = Receipts(1)
    receipts.ask(0, challenge, -100)
    receipts.take(0, -100)

    ask_every_5_s(receipts, challenge, 3)
    receipts.take(0, 15)
    assert receipts.heard
    ask_every_5_s(receipts, challenge, 1, since=3)
    assert receipts.heard is False
    receipts.take(4, 21)
    assert receipts.heard


def test_a_burst_of_reports_does_not_hurry_the_verdict():
    receipts = Receipts(10)
    for sequence in range(10):
        receipts.ask(sequence, b"", sequence / 5)

    assert receipts.heard is None


def test_a_controller_of_the_first_release_is_not_asked():
    receipts = Receipts(10)
    ask_every_5_s(receipts, b"", 5)

    assert not any(ask_every_5_s(receipts, b"\xff" + os.urandom(15), 10, since=5))
    assert receipts.heard is None


def test_every_challenge_offers_receipts_and_only_a_new_connection_asks_for_reports(bench):
    inventory, seen = bench.controller.inventory, []
    for ask_for_reports in (True, False, True):
        inventory.renew_challenge(ask_for_reports)
        seen.append(inventory.challenge)

    assert {(challenge[:4], len(challenge)) for challenge in seen} == {(b"fm\x00\x01", 16)}
    assert seen[0][:8] == seen[1][:8] != seen[2][:8]
