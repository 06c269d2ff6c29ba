"""A stand-in for `uci`, as far as our scripts use it. Its files are JSON, in the folder $UCI_DIR.

A package is a list of sections, and a section is [type, name or null, options].
"""

import json
import os
import re
import shlex
import sys

COMMITTED, STAGED = (os.path.join(os.environ.get("UCI_DIR", ""), name) for name in ("committed", "staged"))


def load(path):
    with open(path if os.path.exists(path) else COMMITTED) as file:
        return json.load(file)


def save(path, packages):
    with open(path, "w") as file:
        json.dump(packages, file)


def quoted(text):
    return "'" + text.replace("'", "'\\''") + "'"


def find(sections, name):
    if match := re.fullmatch(r"@(.+)\[(\d+)\]", name):
        return [section for section in sections if section[0] == match[1]][int(match[2])]
    return [section for i, section in enumerate(sections) if name == (section[1] or f"cfg{i}")][0]  # noqa: RUF015


def edit(packages, command, argument):
    address, _, value = argument.partition("=")
    package, name, *key = address.split(".")
    sections = packages[package]
    if command == "set" and not key:
        sections.append([value, name, {}])
        return
    section = find(sections, name)
    if command == "get":
        print(*(found if isinstance(found := section[2][key[0]] if key else section[0], list) else [found]))
    elif command == "set":
        section[2][key[0]] = value
    elif command == "add_list":
        section[2].setdefault(key[0], []).append(value)
    elif key:
        del section[2][key[0]]
    else:
        sections.remove(section)


def main(command, argument=None):
    committed, staged = load(COMMITTED), load(STAGED)
    if command == "export":
        for kind, name, options in staged[argument]:
            print(f"\nconfig {kind}", *([quoted(name)] if name else []))
            for key, value in options.items():
                word, items = ("list", value) if isinstance(value, list) else ("option", [value])
                print(*(f"\t{word} {key} {quoted(item)}" for item in items), sep="\n")
    elif command == "show":
        for i, (_, name, options) in enumerate(staged[argument]):
            print(*(f"{argument}.{name or f'cfg{i}'}.{key}=..." for key in options), sep="\n")
    elif command == "changes":
        print(
            *(f"{package}.something" for package in staged if staged[package] != committed[package]), sep="\n"
        )
    elif command == "commit":
        save(COMMITTED, committed | {argument: staged[argument]})
    elif command == "revert":
        save(STAGED, staged | {argument: committed[argument]})
    else:
        for words in map(shlex.split, sys.stdin) if command == "batch" else [(command, argument)]:
            edit(staged, *words)
        if command != "get":
            save(STAGED, staged)


if __name__ == "__main__":
    try:
        main(*(word for word in sys.argv[1:] if not word.startswith("-")))
    except LookupError:
        sys.exit("uci: Entry not found")
