#!/bin/sh
# Have OpenWrt's ImageBuilder make a firmware image with the packages of `make ipk` in it.
set -eu

refuse() {
	echo "make image: $*" >&2
	exit 2
}

[ -n "${2:-}" ] || refuse "usage: make image BUILDER=FOLDER PROFILE=NAME [PACKAGES='NAME -NAME ...']"
built=$1 builder=$2 profile=$3
shift 3

# Releases with apk have renamed the list of feeds.
if [ -f "$builder/repositories" ]; then
	format=apk
elif [ -f "$builder/repositories.conf" ]; then
	format=ipk
else
	refuse "$builder is no unpacked ImageBuilder: it has no list of repositories"
fi
[ -n "$profile" ] || refuse "name the router's PROFILE; \`make -C $builder info\` lists them"

# The default wpad cannot encrypt 802.11s.
wpad="-wpad-basic-mbedtls wpad-mesh-mbedtls"
case " $*" in *" wpad"*) wpad=-wpad-basic-mbedtls ;; esac

mkdir -p "$builder/packages"
rm -f "$builder/packages"/fairmesh-agent*."$format" "$builder/packages"/luci-app-fairmesh*."$format"
cp "$built"/fairmesh-agent*."$format" "$built"/luci-app-fairmesh*."$format" "$builder/packages/"
# Or our own PACKAGES and PROFILE would reach the ImageBuilder's inner makes.
unset MAKEFLAGS PACKAGES PROFILE
make -C "$builder" image PROFILE="$profile" PACKAGES="fairmesh-agent $wpad $*"
echo "The image is under $builder/bin/targets."
