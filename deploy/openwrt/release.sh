#!/bin/sh
# Print the packages' release number: the time of the last change to what goes into them, in UTC.
# opkg and apk replace a package only by one with a higher number.
set -eu

cd "$(dirname "$0")/../.."
set -- agent/fairmesh_agent deploy/openwrt

changed_at=$(git log -1 --format=%ct -- "$@" 2>/dev/null) || true
if [ -z "$changed_at" ] || [ -n "$(git status --porcelain -- "$@")" ]; then
	# Folders count, since only they show a deletion.
	changed_at=$({
		echo "$changed_at"
		find "$@" -name __pycache__ -prune -o -printf '%Ts\n'
	} | sort -n | tail -n 1)
fi
date -u -d "@$changed_at" +%Y%m%d%H%M%S
