#!/usr/bin/python3
"""Installed as /usr/bin/fairmesh-agent."""

import os
import sys

if __name__ == "__main__":
    sys.path.insert(0, os.path.normpath(f"{os.path.realpath(__file__)}/../../lib/fairmesh"))
    # A package for every Python cannot bring bytecode, and a router is too slow to compile at each start.
    sys.dont_write_bytecode = False

    from fairmesh_agent.cli import main

    sys.exit(main())
