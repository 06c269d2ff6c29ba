"""What the feed's Makefile says of a package, so that both ways to build it agree."""

import re
from typing import NamedTuple

from packager.contents import LIBRARY, OPENWRT
from packager.tree import Tree

RECIPE = OPENWRT / "fairmesh-agent/Makefile"


class Recipe(NamedTuple):
    name: str
    title: str
    section: str
    depends: list[str]
    depends_after_23_05: list[str]
    conffiles: list[str]
    after_install: str
    before_removal: str
    after_removal: str


def read_recipe(name: str, tree: Tree) -> Recipe:
    def block(suffix: str = "") -> str:
        pattern = rf"^define Package/{name}{suffix}\n(.*?)^endef"
        match = re.search(pattern, RECIPE.read_text(), re.MULTILINE | re.DOTALL)
        return match[1].replace("\\\n", " ").replace("$$", "$").removeprefix("#!/bin/sh\n") if match else ""

    def script(*lines: str) -> str:
        return "\n".join(["#!/bin/sh", *filter(None, lines), "exit 0", ""])

    fields = dict(re.findall(r"(\w+):=(.*)", block()))
    openwrt = [
        '[ "$IPKG_NO_SCRIPT" != 1 ] && [ -s "$IPKG_INSTROOT/lib/functions.sh" ] || exit 0',
        '. "$IPKG_INSTROOT/lib/functions.sh"',
        f"export pkgname={name}",
    ]
    forget = _forget_bytecode(tree)
    return Recipe(
        name,
        fields["TITLE"],
        fields["SECTION"],
        re.findall(r"\s\+(\S+)", f" {fields['DEPENDS']}"),
        re.findall(r"after_23_05,\+([\w-]+)", fields["DEPENDS"]),
        block("/conffiles").split(),
        script(forget, *openwrt, 'default_postinst "$0" "$@"', block("/postinst").strip()),
        script(*openwrt, 'default_prerm "$0" "$@"', forget),
        script(block("/postrm").strip()),
    )


def _forget_bytecode(tree: Tree) -> str:
    """It is no file of the package. All sources bear one date, so Python could take old bytecode for new."""
    folders = sorted({match[0] for path in tree if (match := re.match(rf"{LIBRARY}/\w+/", path))})
    places = " ".join(f'"$IPKG_INSTROOT/{folder}"' for folder in folders)
    return places and f"find {places} -name __pycache__ -prune -exec rm -rf {{}} \\;"
