"""`fairmesh plan`: one subcommand for each planner."""

import time

import click

from fairmesh.network.model import PLANNER_NAMES

# Kept here so that listing the planners loads none of their solvers.
_QUESTIONS = {
    "forest": "Which gateway and which path for every router?",
    "channels": "Which channel for each radio?",
    "backhaul": "Which routers need a wired line to meet delay limits at least cost?",
    "relays": "On which roofs and channels do the fewest relays meet every demand?",
    "slots": "Which gateways, routes, powers and slots carry the most?",
    "deadlines": "Which routes and schedule keep real-time flows within their deadlines?",
}


class _Planners(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(PLANNER_NAMES)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Planners"):
            formatter.write_dl([(name, _QUESTIONS[name]) for name in PLANNER_NAMES])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        started_at = time.monotonic()
        from fairmesh.cli.planning import planner_command
        from fairmesh.planners import planner_named

        return planner_command(planner_named(cmd_name), started_at)


@click.group("plan", cls=_Planners, subcommand_metavar="PLANNER NETWORK [OPTIONS]")
def command() -> None:
    """Plan gateways, routes, channels, relays or schedules.

    `fairmesh plan PLANNER --help` lists a planner's methods and settings.
    """
