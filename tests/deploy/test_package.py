"""The .ipk files: their form, the feed's recipe, and running on only what they declare."""

import sys
from pathlib import Path

import msgpack
import pytest

from fairmesh_agent import __version__
from tests.deploy.support import OPENWRT, build_ipks, run, tool, unpack
from tests.namespaces import mesh

# What OpenWrt takes out of python3-light, by the package that has it.
SPLIT_OFF = {
    "python3-asyncio": "asyncio _asyncio",
    "python3-codecs": "unicodedata _multibytecodec",
    "python3-ctypes": "ctypes _ctypes",
    "python3-dbm": "dbm",
    "python3-decimal": "decimal _decimal",
    "python3-logging": "logging",
    "python3-lzma": "lzma _lzma",
    "python3-multiprocessing": "multiprocessing _multiprocessing",
    "python3-ncurses": "curses _curses",
    "python3-openssl": "_ssl _hashlib",
    "python3-pydoc": "pydoc doctest",
    "python3-readline": "readline",
    "python3-sqlite3": "sqlite3 _sqlite3",
    "python3-unittest": "unittest",
    "python3-urllib": "urllib email",  # It depends on python3-email, where that is a package.
    "python3-uuid": "uuid _uuid",
    "python3-xml": "xml xmlrpc pyexpat _elementtree",
    "python3-msgpack": "msgpack",
}
RUN_WITHOUT = """
import runpy, sys
_, hidden, packages, *sys.argv = sys.argv
sys.modules.update(dict.fromkeys(hidden.split()))
sys.path.append(packages)
runpy.run_path(sys.argv[0], run_name="__main__")
"""
# As much of OpenWrt's build system as the recipe uses.
SDK_RULES = (
    f"INCLUDE_DIR=$(TOPDIR)\nCP=cp -a\nHOST_PYTHON3_BIN={sys.executable}\nDL_DIR=../../../build/wheels"
)
SDK_PACKAGE = """
PKG_BUILD_DIR=$(TOPDIR)/build
compile:
\t$(Build/Compile)
\t@echo version $(PKG_VERSION)-r$(PKG_RELEASE)
define BuildPackage
install:: compile
\tmkdir -p $(TOPDIR)/root
$(call Py3Package/$(1)/install,$(TOPDIR)/root)
$(call Package/$(1)/install,$(TOPDIR)/root)
endef
"""


def fields(ipk, folder):
    lines = (unpack(ipk, "control", folder) / "control").read_text().splitlines()
    return dict(line.split(": ", 1) for line in lines)


def install(packages, root):
    """The agent's command, on a Python that has only what these packages depend on."""
    declared = set()
    for ipk in packages:
        unpack(ipk, "data", root)
        declared.update(fields(ipk, root / "control")["Depends"].split(", "))
    hidden = " ".join(modules for package, modules in SPLIT_OFF.items() if package not in declared)
    feed = root / "site-packages"
    feed.mkdir()
    (feed / "msgpack").symlink_to(Path(msgpack.__file__).parent)
    return [sys.executable, "-SE", "-c", RUN_WITHOUT, hidden, str(feed), str(root / "usr/bin/fairmesh-agent")]


def files_in(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_the_package_has_the_form_that_opkg_reads(ipks, tmp_path):
    ipk = ipks["fairmesh-agent"]
    assert run("tar", "-tzf", ipk).split() == ["./control.tar.gz", "./data.tar.gz", "./debian-binary"]
    control = fields(ipk, tmp_path)
    assert control["Architecture"] == "all"
    assert {"kmod-nft-core", "kmod-nf-conntrack-netlink", "kmod-vxlan"} <= set(control["Depends"].split(", "))
    assert ipk.name == f"{control['Package']}_{control['Version']}_all.ipk"
    assert control["Version"].startswith(f"{__version__}-")
    root = unpack(ipk, "data", tmp_path / "root")
    assert [(root / name[1:]).is_file() for name in (tmp_path / "conffiles").read_text().split()] == [True]
    for script in ("postinst", "prerm", "root/etc/init.d/fairmesh", "root/usr/bin/fairmesh-agent"):
        assert (tmp_path / script).stat().st_mode & 0o111 == 0o111
    assert not [path for path in root.rglob("*") if path.suffix in (".so", ".pyc")]


def test_a_second_build_gives_the_same_bytes(ipks, tmp_path):
    name = "fairmesh-agent-extras"
    assert build_ipks(tmp_path)[name].read_bytes() == ipks[name].read_bytes()


def test_an_upgrade_forgets_the_bytecode_and_calls_openwrt(ipks, tmp_path):
    root = unpack(ipks["fairmesh-agent"], "data", tmp_path / "root")
    control = unpack(ipks["fairmesh-agent"], "control", tmp_path / "control")
    (root / "lib/functions.sh").write_text("default_postinst() { echo started; }")
    run(sys.executable, root / "usr/bin/fairmesh-agent", "--version", env={})
    assert list(root.rglob("*.pyc"))
    assert run(tool("busybox"), "ash", control / "postinst", env={"IPKG_INSTROOT": root}) == "started\n"
    assert not list(root.rglob("*.pyc"))


def test_the_feed_recipe_installs_the_libraries_too(ipks, tmp_path):
    python_rules = tmp_path / "feeds/packages/lang/python/python3-package.mk"
    python_rules.parent.mkdir(parents=True)
    python_rules.touch()
    (tmp_path / "version.mk").touch()
    (tmp_path / "rules.mk").write_text(SDK_RULES)
    (tmp_path / "package.mk").write_text(SDK_PACKAGE)
    printed = run(tool("make"), "-C", OPENWRT / "fairmesh-agent", f"TOPDIR={tmp_path}", "install")
    assert f"version {fields(ipks['fairmesh-agent'], tmp_path)['Version']}\n" in printed
    for ipk in ipks.values():
        unpack(ipk, "data", tmp_path / "ipks")
    assert files_in(tmp_path / "root").keys() == files_in(tmp_path / "ipks").keys()


def test_every_module_imports_from_bytecode_alone_as_the_sdk_ships_it(ipks, tmp_path):
    *python, _ = install(ipks.values(), tmp_path)
    library = tmp_path / "usr/lib/fairmesh"
    sources = [path.relative_to(library) for path in library.glob("fairmesh_agent/**/[!_]*.py")]
    run(sys.executable, "-m", "compileall", "-qb", library)
    for source in library.rglob("*.py"):
        source.unlink()
    script = [f"import sys; sys.path.insert(0, {str(library)!r})", "import fairmesh_agent.cli as cli"]
    script += ["cli.open_pyroute2_lightly()"]
    script += [f"import {'.'.join(source.with_suffix('').parts)}" for source in sources]
    (tmp_path / "imports.py").write_text("\n".join([*script, "print(*sys.modules)"]))
    assert {"aiomqtt", "prometheus_client"} <= set(run(*python, tmp_path / "imports.py").split())


def run_on_routers(lab, agent):
    for router in lab.routers.values():
        router.agent.command = [*agent, "run", "--config", router.agent.CONFIG_FILE]
    lab.start()
    lab.wait_until_online()


@pytest.mark.lab
def test_the_agent_routes_with_only_what_its_package_declares(ipks, tmp_path, open_lab):
    agent = install([ipks["fairmesh-agent"]], tmp_path)
    lab = open_lab(mesh("a-b-g1"))
    lab["a"].measure_demand()
    lab["b"].agent.configure(metrics={"textfile": "/run/fairmesh.prom"})
    run_on_routers(lab, agent)
    assert lab["a"].agent.status()["problems"] == []
    assert "g1" in lab["a"].run([*agent, "status"]).stdout
    assert "No faults found" in lab["a"].run([*agent, "doctor"]).stdout
    assert "prometheus" in "".join(lab["b"].agent.status()["problems"])
    assert lab["a"].agent.stop() == 0


@pytest.mark.lab
def test_the_extras_reach_a_broker_and_write_metrics(ipks, tmp_path, open_lab):
    agent = install(ipks.values(), tmp_path)
    lab = open_lab(mesh("a-g1"))
    lab.internet.path("/run/mosquitto.conf").write_text("listener 1883\nallow_anonymous true\nuser root\n")
    lab.serve("mosquitto", [tool("mosquitto"), "-c", "/run/mosquitto.conf"], port=1883)
    controller = {"broker": "mqtt://192.0.2.1", "key": "b" * 64}
    lab["a"].agent.configure(controller=controller, metrics={"textfile": "/run/fairmesh.prom"})
    run_on_routers(lab, agent)
    lab.wait_for(lambda: lab["a"].agent.status()["controller"]["connected"], "a to reach the broker")
    assert "fairmesh_agent_attached" in lab["a"].path("/run/fairmesh.prom").read_text()
