"""A stored evening stands in for a new one only if it was the same evening."""

from dataclasses import replace

import pytest

from fairmesh_lab.bench.evening.cases import on_grid, with_faults
from fairmesh_lab.bench.evening.runs import Run, play_all
from fairmesh_lab.bench.peers import FAIRMESH, RELEASE
from fairmesh_lab.bench.section import Inputs
from tests.data import CASES


def test_every_daemon_seed_case_and_length_has_its_own_file():
    inputs = Inputs(CASES, None)
    cases = [*on_grid(inputs), *with_faults(inputs)]
    cases.append(replace(cases[0], duration_s=100))

    names = [Run.of(c, daemon, n).file_name for c in cases for daemon in (FAIRMESH, RELEASE) for n in (0, 1)]

    assert len(set(names)) == len(names)
    assert Run.of(cases[0], FAIRMESH, 0).file_name == names[0]


@pytest.mark.lab
def test_a_damaged_result_is_played_again_and_a_whole_one_is_reused(tmp_path):
    inputs = Inputs(CASES, None, quick=True, results=tmp_path)
    run = Run.of(on_grid(inputs)[0], FAIRMESH, 0, quick=True)
    (tmp_path / run.file_name).write_text('{"calls_broken": 3')

    played = play_all([run], inputs)[run]

    assert all(router.online for router in played.routers.values())
    assert play_all([run], inputs)[run] == played
