#!/bin/sh
# Unpack Debian's packages into build/roots/NAME, for the tests that run under qemu.
# apt is given a state of its own, so the host's packages and architectures stay as they are.
set -eu

roots=$(cd "$(dirname "$0")/../.." && pwd)/build/roots

# The host's way to its mirror is kept. Its hooks are not, since they act on the host's own caches.
configure_apt() {
	mkdir -p "$work/lists/partial" "$work/archives/partial" "$work/parts"
	touch "$work/status"
	apt-config dump Acquire | grep -Ev 'IndexTargets|Languages|"";$' >"$work/apt.conf"
	cat >>"$work/apt.conf" <<-END
		Dir::Etc::parts "$work/parts";
		Dir::State "$work";
		Dir::State::status "$work/status";
		Dir::Cache "$work";
		APT::Architecture "$1";
		APT::Architectures { "$1"; };
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
	END
	export APT_CONFIG="$work/apt.conf"
}

# The image alone: what it depends on serves only to install it.
download_kernel() {
	image=$(apt-cache depends linux-image-amd64 | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p')
	(cd "$work/archives" && apt-get -qq download "$image")
}

# fetch NAME ARCHITECTURE PACKAGE...
fetch() (
	name=$1 architecture=$2 work=$roots/$1.partial
	shift 2
	[ "$(cat "$roots/$name/packages" 2>/dev/null)" != "$*" ] || return 0
	rm -rf "$work" "${roots:?}/$name"
	configure_apt "$architecture"
	apt-get -qq update
	apt-get -qq install --download-only --no-install-recommends "$@"
	[ "$name" != vm ] || download_kernel
	for archive in "$work"/archives/*.deb; do
		dpkg-deb --extract "$archive" "$work/root"
	done
	echo "$*" >"$work/root/packages"
	mv "$work/root" "$roots/$name"
	rm -rf "$work"
	echo "unpacked $roots/$name"
)

export LC_ALL=C
for name in "${@:-}"; do
	case $name in
	mipsel | s390x) fetch "$name" "$name" python3 python3-msgpack ;;
	vm)
		fetch vm amd64 busybox-static dash iproute2 iw kmod libstdc++6 mosquitto nftables procps \
			python3 python3-msgpack systemd
		;;
	*)
		echo "usage: $0 mipsel|s390x|vm ..." >&2
		exit 2
		;;
	esac
done
