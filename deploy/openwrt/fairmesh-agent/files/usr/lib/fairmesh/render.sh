# shellcheck shell=dash
# Renders /etc/config/fairmesh as the agent's TOML.
# Only the types of keys are known here. The agent judges names and values, and explains what is wrong.

FROM_NETWORK=" # from a network"

read_sections() {
	# UCI's shell functions cannot list a section's options, except by calling back as they load them.
	# shellcheck disable=SC2317
	option_cb() { note_key "$1"; }
	# shellcheck disable=SC2317
	list_cb() { note_key "$1"; }
	config_load fairmesh
	local status=$?
	reset_cb
	return "$status"
}

note_key() {
	local keys
	config_get keys "$CONFIG_SECTION" _keys
	list_contains keys "$1" || config_set "$CONFIG_SECTION" _keys "$keys $1"
}

is_section_enabled() {
	local enabled disabled
	config_get_bool enabled "$1" enabled 1
	config_get_bool disabled "$1" disabled 0
	[ "$enabled$disabled" = 10 ]
}

# Unless the agent's section says otherwise.
is_enabled() {
	local verdict=0
	# shellcheck disable=SC2317
	judge() { is_section_enabled "$1" || verdict=1; }
	config_foreach judge agent
	return "$verdict"
}

# Run in a subshell: it exits at a fault.
render_toml() {
	set -f
	local seen="" mesh_devices=""
	config_foreach check_section
	list_contains seen agent || refuse "there is no 'config agent' section"

	echo "# Made from /etc/config/fairmesh, and overwritten at each reload."
	config_foreach render_agent agent
	config_foreach render_interface interface
	config_foreach render_gateway gateway
	config_foreach render_table redistribute "[[redistribute]]"
	config_foreach render_table kernel "[kernel]"
	config_foreach render_table controller "[controller]"
	config_foreach render_table metrics "[metrics]"
}

# Both take two rendered files. Names that clash are left for the agent to explain.
differs_in_devices_only() {
	[ "$(grep -v "$FROM_NETWORK" "$1")" = "$(grep -sv "$FROM_NETWORK" "$2")" ] &&
		[ -z "$(awk -F '"' '/^(name|interface) = / { for (i = 2; i < NF; i += 2) if (seen[$i]++) print }' "$1")" ]
}

differs_in_fixed_keys() {
	# shellcheck disable=SC2016
	local fixed='/^\[/ { table = $0 } /^(node_id|state_dir) = / || table == "[kernel]" && /^(table|protocol|priority) = /'
	[ "$(awk "$fixed" "$1" | sort)" != "$(awk "$fixed" "$2" | sort)" ]
}

refuse() {
	echo "$*" >&2
	exit 1
}

check_section() {
	local type network
	config_get type "$1" TYPE
	config_get network "$1" network
	is_section_enabled "$1" || return 0
	case $type:$network in
	interface:* | gateway:* | *:) ;;
	*) refuse "only an interface or a gateway has 'option network'" ;;
	esac
	case $type in
	interface | redistribute) ;;
	agent | gateway | kernel | controller | metrics)
		! list_contains seen "$type" || refuse "there are two 'config $type' sections"
		seen="$seen $type"
		;;
	*) refuse "'config $type' is none of agent, interface, gateway, redistribute, kernel, controller and metrics" ;;
	esac
}

render_agent() {
	local node_id key key_file insecure state_dir
	config_get node_id "$1" node_id
	config_get key "$1" key
	config_get key_file "$1" key_file
	config_get_bool insecure "$1" insecure_no_key 0
	config_get state_dir "$1" state_dir
	[ -n "$node_id" ] || render_pair node_id "$(uname -n)"
	[ -n "$key$key_file" ] || [ "$insecure" = 1 ] || render_pair key_file mesh.key
	[ -n "$state_dir" ] || render_pair state_dir /var/run/fairmesh
	render_options "$1"
}

# render_table SECTION HEADING
render_table() {
	is_section_enabled "$1" || return 0
	printf '\n%s\n' "$2"
	render_options "$1"
}

# A table for each network's device. Networks can share one, as an alias does.
render_interface() {
	local names network device
	is_section_enabled "$1" || return 0
	config_get names "$1" network
	[ -n "$names" ] || render_table "$1" "[[interface]]"
	for network in $names; do
		device=$(device_of "$network")
		! list_contains mesh_devices "$device" || continue
		mesh_devices="$mesh_devices $device"
		render_table "$1" "[[interface]]"
		render_device "$1" name "$(quoted "$device")"
	done
}

# Every network's device, in order of preference: the agent finds out which of them work.
render_gateway() {
	local names network device uplinks=""
	is_section_enabled "$1" || return 0
	config_get names "$1" network
	render_table "$1" "[gateway]"
	for network in $names; do
		device=$(quoted "$(device_of "$network")")
		case $uplinks in *"$device"*) ;; *) uplinks="${uplinks:+$uplinks, }$device" ;; esac
	done
	[ -z "$uplinks" ] || render_device "$1" interface "[$uplinks]"
}

# render_device SECTION KEY TOML
render_device() {
	local keys
	config_get keys "$1" _keys
	! list_contains keys "$2" || refuse "'network' and '$2' exclude each other"
	echo "$2 = $3$FROM_NETWORK"
}

render_options() {
	local section="$1" keys key value
	config_get keys "$section" _keys
	for key in $keys; do
		case $key in
		enabled | disabled | network) ;;
		announce | mesh_prefixes | protect | forbid_gateways | interface | probe | upstream | prefixes | radio_hook | key)
			render_list "$section" "$key"
			;;
		*)
			config_get value "$section" "$key"
			render_pair "$key" "$value"
			;;
		esac
	done
}

# From `list` lines, or from one `option` with spaces between its items.
render_list() {
	local items="" words word
	# shellcheck disable=SC2317
	add_item() { items="${items:+$items, }$(quoted "$1")"; }
	config_list_foreach "$1" "$2" add_item
	if [ -z "$items" ]; then
		config_get words "$1" "$2"
		for word in $words; do add_item "$word"; done
	fi
	printf '%s = [%s]\n' "$2" "$items"
}

# A value that is not of its key's type goes out as text, for the agent to refuse by name.
render_pair() {
	local literal=""
	case $1 in
	prices | insecure_no_key | backup | strict)
		case $2 in
		1 | on | true | yes | enabled) literal=true ;;
		0 | off | false | no | disabled) literal=false ;;
		esac
		;;
	*_mbps | *_s | fairness | max_hops | table | protocol | priority)
		case $2 in
		inf) literal=inf ;;
		*[!0-9.]* | .* | *. | *.*.* | 0[0-9]*) ;;
		*) literal=$2 ;;
		esac
		;;
	*_file) case $2 in /*) ;; *) literal=$(quoted "$SECRETS/$2") ;; esac ;;
	esac
	printf '%s = %s\n' "$1" "${literal:-$(quoted "$2")}"
}

quoted() {
	case $1 in
	*[\\\"]* | *[[:cntrl:]]*) printf '"%s"' "$(printf '%s' "$1" | tr '\n\r' '  ' | sed 's/[\\"]/\\&/g')" ;;
	*) printf '"%s"' "$1" ;;
	esac
}
