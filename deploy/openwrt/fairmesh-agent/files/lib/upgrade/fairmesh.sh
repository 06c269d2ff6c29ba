# shellcheck shell=dash
# sysupgrade reads every script here. It cannot see inside the new image, so this can only warn.

fairmesh_warn() {
	local warning
	[ -n "${IMAGE:-}" ] && [ -f /var/etc/fairmesh.toml ] || return 0 # a backup, or the agent is not in use
	warning=$(/usr/libexec/fairmesh/warnings image)
	[ -n "$warning" ] || return 0
	echo "WARNING: $warning" >&2
	if [ -t 0 ]; then
		echo "Press Ctrl-C within 10 seconds to stop." >&2
		sleep 10
	fi
}

sysupgrade_init_conffiles="${sysupgrade_init_conffiles:-} fairmesh_warn"
