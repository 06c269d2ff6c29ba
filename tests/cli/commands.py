"""Running `fairmesh` in this process."""

from click.testing import CliRunner

from fairmesh.cli import main
from tests.data import CASES

OPERATORS = CASES / "operators"


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
