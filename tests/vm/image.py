"""The guest's disk and first root: Debian's packages, the agent's, and the units as they are shipped."""

import os
import shutil
import sys
from pathlib import Path

from tests.deploy.support import CHECKOUT, build_ipks, run, tool, unpack

OVERLAY = Path(__file__).parent / "overlay"
DISK_MODULES = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
# Beneath the kernel's folder of modules. The rest is hardware that the guest lacks.
KEPT_MODULES = (
    *("crypto", "lib", "net", "fs/9p", "fs/ext4", "fs/fscache", "fs/jbd2", "fs/mbcache.ko", "fs/netfs"),
    *("drivers/block/virtio_blk.ko", "drivers/virtio"),
    *("drivers/net/veth.ko", "drivers/net/vxlan", "drivers/net/wireless/mac80211_hwsim.ko"),
)
FIRST_INIT = """#!/busybox sh
for module in /*.ko; do /busybox insmod $module; done
/busybox mount -t devtmpfs none /dev
/busybox mount -t ext4 /dev/vda /disk
exec /busybox switch_root /disk /lib/systemd/systemd
"""


def runs_our_python(root):
    """Whether the guest can use this Python's bytecode and libraries."""
    return (root / f"usr/bin/python3.{sys.version_info.minor}").exists()


def build_image(debian, folder):
    """The kernel, the first root and the disk."""
    kernel = next(debian.glob("boot/vmlinuz-*"))
    release = kernel.name.removeprefix("vmlinuz-")
    root = folder / "root"
    _copy_debian(debian, root, release)
    _install_fairmesh(root, folder)
    disk = folder / "disk.img"
    run(tool("mke2fs"), "-q", "-t", "ext4", "-O", "^has_journal", "-d", root, disk, "500M")
    initrd = _first_root(root, release, folder / "first")
    shutil.rmtree(root)
    return kernel, initrd, disk


def _copy_debian(debian, root, release):
    unused = shutil.ignore_patterns("boot", "doc", "locale", "man", "kernel")
    shutil.copytree(debian, root, symlinks=True, ignore=unused)
    modules = f"lib/modules/{release}/kernel"
    (root / modules).mkdir()
    run("cp", "-a", "--parents", *KEPT_MODULES, root / modules, cwd=debian / modules)
    run(tool("depmod"), "-b", root, release)
    for name in ("dev", "proc", "run", "sys", "tmp", "var/tmp", "var/cache", "opt/libraries"):
        (root / name).mkdir(parents=True, exist_ok=True)
    for applet in run(root / "bin/busybox", "--list").split():
        if not any(
            os.path.lexists(root / place / applet) for place in ("bin", "sbin", "usr/bin", "usr/sbin")
        ):
            (root / "bin" / applet).symlink_to("busybox")


def _install_fairmesh(root, folder):
    for ipk in build_ipks(folder).values():
        unpack(ipk, "data", root)
    (root / "etc/fairmesh/agent.toml").unlink()
    shutil.copytree(CHECKOUT / "controller/fairmesh", root / "usr/lib/fairmesh/fairmesh")
    shutil.copytree(OVERLAY, root, dirs_exist_ok=True)
    units = root / "etc/systemd/system"
    for unit in (CHECKOUT / "systemd").glob("*.service"):
        shutil.copy(unit, units)
    shutil.copy(CHECKOUT / "systemd/fairmesh-agent.service", units / "agent-in@.service")
    if runs_our_python(root):  # Compiling would take the guest minutes.
        run(
            sys.executable,
            "-m",
            "compileall",
            "-q",
            root / "usr/lib/fairmesh",
            *root.glob("usr/lib/python3*"),
        )


def _first_root(root, release, folder):
    """It loads what the disk needs, and hands over."""
    (folder / "disk").mkdir(parents=True)
    (folder / "dev").mkdir()
    listing = run(tool("modprobe"), "-d", root, "-S", release, "--show-depends", "-a", *DISK_MODULES)
    modules = dict.fromkeys(line.split()[1] for line in listing.splitlines() if line.startswith("insmod"))
    for order, module in enumerate(modules):
        shutil.copy(module, folder / f"{order:02}.ko")
    shutil.copy(root / "bin/busybox", folder)
    (folder / "init").write_text(FIRST_INIT)
    (folder / "init").chmod(0o755)
    run("ls | ./busybox cpio -o -H newc >../initrd", shell=True, cwd=folder)
    return folder.parent / "initrd"
