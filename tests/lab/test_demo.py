"""The demo tells its story where no namespace can be made."""

import re

from click.testing import CliRunner

from fairmesh_lab.cli import main


def test_where_namespaces_are_refused_it_says_so_and_simulates(tmp_path, monkeypatch):
    for program in ("unshare", "nsenter"):
        refusing = tmp_path / program
        refusing.write_text("#!/bin/sh\necho 'unshare failed: Operation not permitted' >&2\nexit 1\n")
        refusing.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    done = CliRunner().invoke(main, ["demo"], catch_exceptions=False)

    assert done.exit_code == 0
    assert re.search("Operation not permitted.*simulator instead", done.stderr)
    shortest, balanced, recovered, planned = map(float, re.findall(r"Service level +([\d.]+)", done.stdout))
    assert shortest < 1 < balanced
    assert planned >= recovered
    assert "No forest" in done.stdout
    shares = [int(share) for share in re.findall(r"Worst router gets +(\d+)%", done.stdout)]
    assert shares[0] < shares[1] == 100
    assert shares[2] > 0
    assert re.search(r" [1-9]\d* routers took another route", done.stdout)
    assert " 0 calls broke" in done.stdout
    assert "[off]" in done.stdout
