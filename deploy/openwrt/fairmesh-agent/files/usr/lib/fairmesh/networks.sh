# shellcheck shell=dash disable=SC2153,SC2154 # the init script sets $STATE
# Finds the devices of the networks that /etc/config/fairmesh names.

# Sets $networks. One that does not exist is reported, and the others still route.
find_networks() {
	networks=""
	config_foreach note_networks interface
	config_foreach note_networks gateway
}

note_networks() {
	local - names name
	set -f
	is_section_enabled "$1" || return 0
	config_get names "$1" network
	for name in $names; do
		case $name in
		*[!A-Za-z0-9_]*) complain "/etc/config/fairmesh: '$name' is no network's name; a device goes in 'option name'" ;;
		*)
			list_contains networks "$name" || networks="$networks $name"
			is_network "$name" || complain "/etc/config/fairmesh: there is no network '$name' in /etc/config/network"
			;;
		esac
	done
}

# PPPoE and modems make further networks as they come up, such as wan_6.
is_network() {
	[ "$(uci -q get "network.$1" || uci -q get "network.${1%_[46]}")" = interface ] || network_is_up "$1"
}

# Sets $devices, to words of the form NETWORK:DEVICE.
find_devices() {
	local network device port last_device last_port
	devices=""
	network_flush_cache
	for network in $networks; do
		last_device="" last_port=""
		[ ! -f "$STATE/network.$network" ] || read -r last_device last_port <"$STATE/network.$network"
		network_get_physdev port "$network"
		if network_get_device device "$network"; then
			echo "$device ${port:-}" >"$STATE/network.$network"
		elif [ "${port:-$last_port}" = "$last_port" ]; then
			device=$last_device # so the agent sees the carrier return by itself
		fi
		devices="$devices $network:${device:-}"
	done
}

# The agent waits for an absent device, and shows this name meanwhile. It may have 15 bytes.
absent_device() {
	if [ "${#1}" -le 10 ]; then
		echo "down-$1"
	else
		printf 'down-%.5s~%.4s\n' "$1" "$(echo "$1" | md5sum)"
	fi
}

device_of() {
	local device=""
	case $devices in *" $1:"*) device=${devices#*" $1:"} && device=${device%% *} ;; esac
	echo "${device:-$(absent_device "$1")}"
}
