"""The package files of opkg (OpenWrt 23.05 and 24.10) and of apk (25.12 and later)."""

import hashlib
from pathlib import Path

from packager.recipe import Recipe
from packager.tree import END_OF_ARCHIVE, File, Tree, apk_tar, compressed, gnu_tar, size_bytes


def write_ipk(recipe: Recipe, version: str, tree: Tree, folder: Path) -> Path:
    """OpenWrt's .ipk is a tarball of tarballs, unlike the ar archive of a .deb."""
    fields = {
        "Package": recipe.name,
        "Version": version,
        "Depends": ", ".join(recipe.depends),
        "Recommends": ", ".join(recipe.depends_after_23_05),  # opkg installs these where the feed has them
        "Section": recipe.section,
        "Architecture": "all",
        "Installed-Size": size_bytes(tree),
        "Description": recipe.title,
    }
    control: Tree = {
        "control": _lines([f"{key}: {text}" for key, text in fields.items() if text]),
        "postinst": _script(recipe.after_install),
        "prerm": _script(recipe.before_removal),
        "postrm": _script(recipe.after_removal),
    }
    if recipe.conffiles:
        control["conffiles"] = _lines(recipe.conffiles)
    parts: Tree = {
        "debian-binary": File(b"2.0\n"),
        "control.tar.gz": File(compressed(gnu_tar(control))),
        "data.tar.gz": File(compressed(gnu_tar(tree))),
    }
    path = folder / f"{recipe.name}_{version}_all.ipk"
    path.write_bytes(compressed(gnu_tar(parts)))
    return path


def write_apk(recipe: Recipe, version: str, tree: Tree, folder: Path) -> Path:
    """In apk's format 2, which apk 3 installs and indexes: two gzip streams, joined."""
    tree = tree | _records_for_openwrt(recipe, tree)
    data = compressed(apk_tar(tree, checksums=True) + END_OF_ARCHIVE)
    fields = [
        ("pkgname", recipe.name),
        ("pkgver", version),
        ("pkgdesc", recipe.title),
        ("arch", "noarch"),
        ("size", size_bytes(tree)),
        *(("depend", name) for name in recipe.depends + recipe.depends_after_23_05),
        ("datahash", hashlib.sha256(data).hexdigest()),
    ]
    control: Tree = {
        ".PKGINFO": _lines([f"{key} = {text}" for key, text in fields]),
        ".post-install": _script(recipe.after_install),
        ".post-upgrade": _script(recipe.after_install.replace("\n", "\nexport PKG_UPGRADE=1\n", 1)),
        ".pre-deinstall": _script(recipe.before_removal),
        ".post-deinstall": _script(recipe.after_removal),
    }
    path = folder / f"{recipe.name}-{version}.apk"
    path.write_bytes(compressed(apk_tar(control, checksums=False)) + data)
    return path


def _records_for_openwrt(recipe: Recipe, tree: Tree) -> Tree:
    """From these, OpenWrt finds the init script to start, and sysupgrade the changed files to keep."""
    stem = f"lib/apk/packages/{recipe.name}"
    records: Tree = {f"{stem}.list": _lines([f"/{path}" for path in sorted(tree)])}
    digests = [
        f"/{path} {hashlib.sha256(file.content).hexdigest()}"
        for path, file in tree.items()
        if f"/{path}" in recipe.conffiles and isinstance(file, File)
    ]
    if digests:
        records |= {
            f"{stem}.conffiles": _lines(recipe.conffiles),
            f"{stem}.conffiles_static": _lines(digests),
        }
    return records


def _lines(lines: list[str]) -> File:
    return File("".join(f"{line}\n" for line in lines).encode())


def _script(text: str) -> File:
    return File(text.encode(), 0o755)
