# shellcheck shell=dash disable=SC2034,SC2317
# A stand-in for rc.common, UCI, netifd and procd, with the behaviour that the init script relies on.
# It runs the unpacked package under $IPKG_INSTROOT, and prints what procd would be told.
# It takes the action. $NETWORKS exist, and DEVICE_name is set for each that is up.

config() {
	count=$((count + 1))
	CONFIG_SECTION=${2:-cfg$count}
	sections="$sections $CONFIG_SECTION"
	config_set "$CONFIG_SECTION" TYPE "$1"
}
option() {
	config_set "$CONFIG_SECTION" "$1" "$2"
	option_cb "$@"
}
list() {
	local _length _joined
	config_get _length "$CONFIG_SECTION" "$1_LENGTH" 0
	config_get _joined "$CONFIG_SECTION" "$1"
	config_set "$CONFIG_SECTION" "$1_LENGTH" $((_length + 1))
	config_set "$CONFIG_SECTION" "$1_ITEM$((_length + 1))" "$2"
	config_set "$CONFIG_SECTION" "$1" "${_joined:+$_joined }$2"
	list_cb "$@"
}
reset_cb() {
	option_cb() { :; }
	list_cb() { :; }
}

# A UCI file is a shell script made of the three commands above.
config_load() {
	count=0 sections=""
	# shellcheck source=/dev/null
	busybox ash -n "$IPKG_INSTROOT/etc/config/$1" 2>/dev/null && . "$IPKG_INSTROOT/etc/config/$1"
}
config_set() { eval "CONFIG_$1_$2=\$3"; }
config_get() { eval "$1=\${CONFIG_$2_$3:-\${4:-}}"; }
config_get_bool() {
	local _text
	config_get _text "$2" "$3"
	case $_text in
	1 | on | true | yes | enabled) eval "$1=1" ;;
	0 | off | false | no | disabled) eval "$1=0" ;;
	*) eval "$1=\$4" ;;
	esac
}
config_foreach() {
	local _function="$1" _type="${2:-}" section cfgtype
	shift $(($# > 1 ? 2 : 1))
	for section in $sections; do
		config_get cfgtype "$section" TYPE
		[ "${_type:-$cfgtype}" != "$cfgtype" ] || "$_function" "$section" "$@"
	done
}
config_list_foreach() {
	local _length _item
	config_get _length "$1" "$2_LENGTH" 0
	for _item in $(seq "$_length"); do
		config_get _item "$1" "$2_ITEM$_item"
		"$3" "$_item"
	done
}
list_contains() { eval "case \" \$$1 \" in *\" \$2 \"*) ;; *) false ;; esac"; }

uci() { list_contains NETWORKS "${3#network.}" && echo interface; }
network_get_device() { eval "$1=\$DEVICE_$2; [ -n \"\$$1\" ]"; }
network_get_physdev() { eval "$1=\${PORT_$2:-\$DEVICE_$2}"; }
network_is_up() { network_get_device _device "$1"; }
network_flush_cache() { :; }
logger() {
	shift 5
	[ "$1" != -- ] || shift
	echo "$*" >&2
}

agent_runs=$IPKG_INSTROOT/agent-runs
tell_procd() { (IFS='|' && echo "$*"); }
procd_open_instance() { tell_procd instance && : >"$agent_runs"; }
procd_close_instance() { :; }
procd_set_param() { tell_procd "$@"; }
procd_append_param() { tell_procd "$@"; }
procd_add_reload_trigger() { tell_procd config_trigger "$@"; }
procd_add_reload_interface_trigger() { tell_procd interface_trigger "$@"; }
procd_running() { [ -e "$agent_runs" ]; }
procd_send_signal() { tell_procd signal "$3" && rm "$agent_runs"; }
procd_kill() { tell_procd signal TERM && rm -f "$agent_runs"; }

extra_command() { :; }
rc_procd() {
	"$1"
	eval "${MEANWHILE:-}" # procd knows no trigger yet, so it misses what happens here
	service_triggers
}
start() {
	rc_procd start_service
	service_started
}
stop() {
	stop_service
	procd_kill
	service_stopped
}

# shellcheck source=/dev/null
. "$IPKG_INSTROOT/etc/init.d/fairmesh"
for path in PROGRAM LIBRARY HELPERS SECRETS RENDERED STATE; do eval "$path=\$IPKG_INSTROOT\$$path"; done
action=$1
"$action"
