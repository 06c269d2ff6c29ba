"""What carries a router from one version to the next: release numbers, apk's packages and firmware images."""

import hashlib
import io
import os
import shutil
import subprocess
import tarfile
import zlib

import pytest

from tests.deploy.support import OPENWRT, busybox_only, run, tool, unpack


def apk_streams(ipk):
    """The control archive, and the compressed data archive, of the .apk beside an .ipk."""
    name, version, _ = ipk.name.split("_")
    first = zlib.decompressobj(31)
    return first.decompress(ipk.with_name(f"{name}-{version}.apk").read_bytes()), first.unused_data


def members(archive):
    with tarfile.open(fileobj=io.BytesIO(archive)) as opened:
        return {
            m.name: (m, opened.extractfile(m).read() if m.isfile() else m.linkname.encode()) for m in opened
        }


def test_the_apk_has_the_form_that_apk_and_openwrt_read(ipks, tmp_path):
    ipk = ipks["fairmesh-agent"]
    control, data = apk_streams(ipk)
    assert not control.endswith(bytes(1024))
    facts = members(control)[".PKGINFO"][1].decode().splitlines()
    assert f"datahash = {hashlib.sha256(data).hexdigest()}" in facts
    assert {f"pkgver = {ipk.name.split('_')[1]}", "arch = noarch", "depend = ucode-mod-socket"} <= set(facts)

    files, folder = {}, ""
    for path, (member, content) in members(data).items():
        if member.isdir():
            folder = path
            continue
        assert os.path.dirname(path) == folder
        assert member.pax_headers["APK-TOOLS.checksum.SHA1"] == hashlib.sha1(content).hexdigest()
        files[f"/{path}"] = content
    root = unpack(ipk, "data", tmp_path)
    in_ipk = {f"/{path.relative_to(root)}" for path in root.rglob("*") if not path.is_dir()}
    assert set(files["/lib/apk/packages/fairmesh-agent.list"].decode().split()) == in_ipk <= files.keys()
    kept, digest = files["/lib/apk/packages/fairmesh-agent.conffiles_static"].decode().split()
    assert hashlib.sha256(files[kept]).hexdigest() == digest


def test_apk_tells_openwrt_which_package_it_is_and_whether_it_is_an_upgrade(ipks, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/functions.sh").write_text("default_postinst() { sh -c 'echo $pkgname $PKG_UPGRADE'; }")
    scripts = members(apk_streams(ipks["fairmesh-agent"])[0])
    environment = {"IPKG_INSTROOT": tmp_path, "PATH": busybox_only(tmp_path / "bin")}
    said = [
        run("/bin/sh", input=scripts[s][1].decode(), env=environment)
        for s in (".post-install", ".post-upgrade")
    ]
    assert said == ["fairmesh-agent\n", "fairmesh-agent 1\n"]


def test_the_release_rises_with_each_change_and_with_nothing_else(tmp_path):
    def release():
        return int(run("sh", script))

    def commit(date):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["add", "."], ["commit", "-m", "change"]):
            run(
                tool("git"),
                *identity,
                *command,
                cwd=tmp_path,
                env={"GIT_COMMITTER_DATE": f"{date}T00:00:00Z"},
            )

    source, script = tmp_path / "agent/fairmesh_agent/cli.py", tmp_path / "deploy/openwrt/release.sh"
    for path in (source, script):
        path.parent.mkdir(parents=True)
        shutil.copy(OPENWRT / "release.sh", path)
    without_git = release()
    run(tool("git"), "init", tmp_path)
    commit("2020-01-01")
    (tmp_path / "README.md").touch()
    commit("2020-02-01")
    assert release() == 20200101000000
    source.write_text("changed")
    assert release() >= without_git > 20200201000000
    commit("2020-03-01")
    assert release() == 20200301000000
    source.unlink()
    assert release() >= without_git


@pytest.mark.parametrize(("feeds", "suffix"), [("repositories.conf", ".ipk"), ("repositories", ".apk")])
def test_the_image_builder_gets_this_build_and_a_wpad_that_encrypts(ipks, tmp_path, feeds, suffix):
    command = [OPENWRT / "build-image.sh", ipks["fairmesh-agent"].parent, tmp_path, "model", "luci"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, "no unpacked ImageBuilder" in refused.stderr) == (2, True)

    (tmp_path / "packages").mkdir()
    for name in (feeds, f"packages/fairmesh-agent-9{suffix}", f"packages/libc{suffix}"):
        (tmp_path / name).touch()
    (tmp_path / "Makefile").write_text("image:\n\t@echo '$(PROFILE): $(PACKAGES)'")
    assert "model: fairmesh-agent -wpad-basic-mbedtls wpad-mesh-mbedtls luci\n" in run(*command)
    built = {path.name for path in command[1].glob(f"*{suffix}")}
    assert set(os.listdir(tmp_path / "packages")) == {*built, f"libc{suffix}"}
    assert "mesh-mbedtls" not in run(*command, "wpad-openssl")


def test_sysupgrade_warns_unless_the_image_has_the_agent(ipks, tmp_path):
    def warning(image="/tmp/new.bin"):
        script = f". {hook}; for hook in $sysupgrade_init_conffiles; do $hook; done 2>&1"
        return run(tool("busybox"), "ash", "-c", script, env={"IMAGE": image}, stdin=subprocess.DEVNULL)

    root = unpack(ipks["fairmesh-agent"], "data", tmp_path)
    hook = root / "lib/upgrade/fairmesh.sh"
    for script in (hook, root / "usr/libexec/fairmesh/warnings"):
        text = script.read_text()
        for top in (" /var", "(/usr", " /rom"):
            text = text.replace(top, f"{top[0]}{root}{top[1:]}")
        script.write_text(text)
    assert warning() == ""
    (root / "var/etc").mkdir(parents=True)
    (root / "var/etc/fairmesh.toml").touch()
    assert "make image" in warning()
    assert warning(image="") == ""
    shutil.copytree(root / "usr/bin", root / "rom/usr/bin")
    assert warning() == ""


@pytest.mark.parametrize(
    ("devices", "is_warned"),
    [("'tun0'", True), ("'fairmesh0'", True), ("'fairmesh'", False), ("'tun0' 'fairmesh'", False)],
)
def test_a_firewall_from_before_the_tunnel_gets_a_warning(tmp_path, devices, is_warned):
    script = (OPENWRT / "fairmesh-agent/files/usr/libexec/fairmesh/warnings").read_text()
    (tmp_path / "fairmesh.toml").touch()
    path = busybox_only(tmp_path / "bin", uci=f'echo "firewall.mesh.device={devices}"')
    said = run("/bin/sh", "-s", "zone", input=script.replace("/var/etc", str(tmp_path)), env={"PATH": path})
    assert ("in no firewall zone" in said) == is_warned
