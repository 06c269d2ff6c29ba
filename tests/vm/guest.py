"""A virtual machine without a network device, and a shell in it on its second serial port."""

import json
import os
import select
import subprocess
import sysconfig
import time

from tests.deploy.support import tool

TIMEOUT_S = 600
SHORTCUTS = "mitigations=off cryptomgr.notests"
END = b"\n@@exit "


class Guest:
    def __init__(self, kernel, initrd, disk):
        self.console = disk.with_name("console.log")
        options = {
            "-accel": "tcg",
            "-cpu": "Nehalem",
            "-smp": 1,
            "-m": 1024,
            "-nic": "none",
            "-display": "none",
            "-kernel": kernel,
            "-initrd": initrd,
            "-append": f"console=ttyS0 quiet panic=-1 {SHORTCUTS} systemd.unit=shell.service",
            "-drive": f"file={disk},format=raw,if=virtio,cache=unsafe",
            "-virtfs": f"local,path={sysconfig.get_path('purelib')},mount_tag=libraries,"
            "security_model=none,readonly=on",
        }
        command = ["nice", tool("qemu-system-x86_64"), "-nodefaults", "-no-reboot"]
        command += [str(word) for option in options.items() for word in option]
        command += ["-serial", f"file:{self.console}", "-serial", "stdio"]
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)

    def wait_for_shell(self):
        self._read_result()

    def close(self):
        with self._qemu:
            self._qemu.kill()

    def attempt(self, command):
        """The exit status and the output of one line of shell."""
        self._qemu.stdin.write(command.encode() + b"\n")
        return self._read_result()

    def run(self, command):
        status, output = self.attempt(command)
        assert status == 0, f"{command}\n{output}"
        return output

    def wait_for(self, condition, what):
        deadline = time.monotonic() + TIMEOUT_S / 3
        while not (result := condition()):
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            time.sleep(0.5)
        return result

    def wait_until(self, command):
        self.wait_for(lambda: self.attempt(command)[0] == 0, command)

    def wait_until_online(self, router):
        for address in ("192.0.2.1", "2001:db8::1"):
            self.wait_until(f"ip netns exec {router} ping -c1 -W2 {address}")

    def status(self, router):
        """Through a bare Python: the agent's own command takes seconds here."""
        folder = "/run/fairmesh" if router == "library" else f"/run/fairmesh-{router}"
        return json.loads(self.run(f"read-socket {folder}/status.sock"))

    def unit_property(self, unit, name):
        return self.run(f"systemctl show --value --property={name} {unit}").strip()

    def _read_result(self):
        received, deadline = b"", time.monotonic() + TIMEOUT_S
        while not (END in received and received.endswith(b"@@\n")):
            ready, _, _ = select.select([self._qemu.stdout], [], [], max(0, deadline - time.monotonic()))
            chunk = os.read(self._qemu.stdout.fileno(), 65536) if ready else b""
            assert chunk, f"the guest does not answer:\n{self.console.read_text(errors='replace')[-3000:]}"
            received += chunk
        output, _, status = received.rpartition(END)
        return int(status.removesuffix(b"@@\n")), output.decode(errors="replace")
