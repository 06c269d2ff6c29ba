# shellcheck shell=dash
# Renders /etc/config/fairmesh as the agent's TOML.
# Only the types of keys are known here. The agent judges names and values, and explains what is wrong.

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
	local enabled
	config_get_bool enabled "$1" enabled 1
	[ "$enabled" = 1 ]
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
	local seen=""
	config_foreach check_section
	list_contains seen agent || refuse "there is no 'config agent' section"

	echo "# Made from /etc/config/fairmesh, and overwritten at each reload."
	config_foreach render_agent agent
	config_foreach render_table interface "[[interface]]" name
	config_foreach render_table gateway "[gateway]" interface
	config_foreach render_table kernel "[kernel]"
	config_foreach render_table controller "[controller]"
	config_foreach render_table metrics "[metrics]"
}

refuse() {
	echo "$*" >&2
	exit 1
}

check_section() {
	local type
	config_get type "$1" TYPE
	is_section_enabled "$1" || return 0
	case $type in
	interface) ;;
	agent | gateway | kernel | controller | metrics)
		! list_contains seen "$type" || refuse "there are two 'config $type' sections"
		seen="$seen $type"
		;;
	*) refuse "'config $type' is none of agent, interface, gateway, kernel, controller and metrics" ;;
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

# render_table SECTION HEADING [KEY THAT `option network` STANDS FOR]
render_table() {
	is_section_enabled "$1" || return 0
	printf '\n%s\n' "$2"
	render_options "$1" "${3:-}"
}

render_options() {
	local section="$1" device_key="${2:-}" keys key value device
	config_get keys "$section" _keys
	for key in $keys; do
		config_get value "$section" "$key"
		case $key in
		enabled) ;;
		announce | mesh_prefixes | protect | forbid_gateways | probe | upstream | radio_hook | key)
			render_list "$section" "$key"
			;;
		network)
			[ -n "$device_key" ] || refuse "only an interface or a gateway has 'option network'"
			! list_contains keys "$device_key" || refuse "'network' and '$device_key' exclude each other"
			# The agent waits for an absent device, and shows this name meanwhile.
			network_get_device device "$value" || device=$(printf '%.15s' "down-$value")
			render_pair "$device_key" "$device"
			;;
		*) render_pair "$key" "$value" ;;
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
	prices | insecure_no_key)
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
