# promtool test rules alerts.test.yml
# Each series is healthy for half an hour, and then is not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="fairmesh-controller"}', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: FairmeshControllerDown, eval_time: 30m}
      - alertname: FairmeshControllerDown
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, job: fairmesh-controller}
            exp_annotations: {summary: "The controller does not answer. Routing goes on without it."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_broker_connected', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: FairmeshBrokerUnreachable, eval_time: 30m}
      - alertname: FairmeshBrokerUnreachable
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The controller has no connection to the broker."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_routers{state="stale"}', values: 0x29 3x30}
      - {series: 'fairmesh_controller_broker_connected', values: 1x60}
    alert_rule_test:
      - {alertname: FairmeshRoutersSilent, eval_time: 30m}
      - alertname: FairmeshRoutersSilent
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: critical, state: stale}
            exp_annotations: {summary: "3 routers have stopped reporting."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_service_level_ratio', values: 1.4x29 0.8x30}
    alert_rule_test:
      - {alertname: FairmeshOverloaded, eval_time: 30m}
      - alertname: FairmeshOverloaded
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The mesh carries only 80% of its demand."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_rollout_routers{state="failed"}', values: 0x29 3x30}
    alert_rule_test:
      - {alertname: FairmeshRolloutFailed, eval_time: 30m}
      - alertname: FairmeshRolloutFailed
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, state: failed}
            exp_annotations: {summary: "3 routers have undone the plan."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_rollout_routers{state="pending"}', values: 0x29 3x30}
    alert_rule_test:
      - {alertname: FairmeshRolloutStuck, eval_time: 30m}
      - alertname: FairmeshRolloutStuck
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "3 routers have not confirmed the plan."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_rejected_reports_total{reason="bad_mac"}', values: 0x29 6+6x30}
    alert_rule_test:
      - {alertname: FairmeshReportsRejected, eval_time: 30m}
      - alertname: FairmeshReportsRejected
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, reason: bad_mac}
            exp_annotations: {summary: "Reports keep being dropped: bad_mac."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_agent_uplink_up{router="barn"}', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: FairmeshUplinkDown, eval_time: 30m}
      - alertname: FairmeshUplinkDown
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: critical, router: barn}
            exp_annotations: {summary: "The uplink of barn is down."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_agent_attached{router="barn"}', values: 1x29 0x30}
    alert_rule_test:
      - {alertname: FairmeshRouterDetached, eval_time: 30m}
      - alertname: FairmeshRouterDetached
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: critical, router: barn}
            exp_annotations: {summary: "barn has no way to the Internet."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_agent_parent_losses_total{router="barn"}', values: 0x29 2+2x30}
    alert_rule_test:
      - {alertname: FairmeshRouterFlapping, eval_time: 30m}
      - alertname: FairmeshRouterFlapping
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, router: barn}
            exp_annotations: {summary: "barn keeps losing its parent."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_agent_rejected_packets_total{router="barn", reason="bad_mac"}', values: 0x29 6+6x30}
    alert_rule_test:
      - {alertname: FairmeshWrongKeyNearby, eval_time: 30m}
      - alertname: FairmeshWrongKeyNearby
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: info, router: barn, reason: bad_mac}
            exp_annotations: {summary: "barn hears packets signed with another key."}

  # The router cannot be scraped. While the broker is away, every router seems cut off.
  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_router_detached{job="fairmesh-controller", router="barn"}', values: _x29 1x30}
      - {series: 'fairmesh_controller_broker_connected{job="fairmesh-controller"}', values: 1x49 0x10}
    alert_rule_test:
      - {alertname: FairmeshRouterDetached, eval_time: 30m}
      - alertname: FairmeshRouterDetached
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, router: barn}
            exp_annotations: {summary: "barn has no way to the Internet."}
      - {alertname: FairmeshRouterDetached, eval_time: 55m}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_plan_stale', values: 0x29 1x30}
    alert_rule_test:
      - {alertname: FairmeshPlanStale, eval_time: 30m}
      - alertname: FairmeshPlanStale
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The plan in force no longer fits the mesh. `fairmesh status` says why."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_gateway_traffic_bytes_per_second{gateway="mill"}', values: 50x9 100 50x18 95x30}
      - {series: 'fairmesh_controller_gateway_uplink_bytes_per_second{gateway="mill"}', values: 100x60}
    alert_rule_test:
      - {alertname: FairmeshUplinkFull, eval_time: 30m}
      - alertname: FairmeshUplinkFull
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, gateway: mill}
            exp_annotations: {summary: "The uplink of mill is 95% full."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_gateways{state="standby"}', values: 2x29 0x30}
      - {series: 'fairmesh_controller_gateways{state="backup"}', values: 0x29 2x30}
    alert_rule_test:
      - {alertname: FairmeshOnFallbackUplink, eval_time: 30m}
      - alertname: FairmeshOnFallbackUplink
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, state: backup}
            exp_annotations: {summary: "For want of a better one, 2 backup uplinks are in use."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_reach_ratio', values: 1x29 0.4x30}
    alert_rule_test:
      - {alertname: FairmeshMeshSplit, eval_time: 30m}
      - alertname: FairmeshMeshSplit
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Only 40% of the pairs of routers reach each other."}

  - interval: 1m
    input_series:
      - {series: 'fairmesh_controller_routers_not_keeping_connections', values: 0x29 3x30}
    alert_rule_test:
      - {alertname: FairmeshConnectionsNotKept, eval_time: 30m}
      - alertname: FairmeshConnectionsNotKept
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: "On 3 routers, a change of gateway would break connections."}
