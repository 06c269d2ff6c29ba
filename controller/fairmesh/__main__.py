"""Lets the command run as a module, where its script is not on the path."""

from fairmesh.cli import main

main(prog_name="fairmesh")
