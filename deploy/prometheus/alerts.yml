groups:
  - name: fairmesh
    rules:
      - alert: FairmeshControllerDown
        expr: up{job="fairmesh-controller"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller does not answer. Routing goes on without it."

      - alert: FairmeshBrokerUnreachable
        expr: fairmesh_controller_broker_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller has no connection to the broker."

      - alert: FairmeshRoutersSilent
        expr: fairmesh_controller_routers{state="stale"} > 0 and ignoring (state) fairmesh_controller_broker_connected == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} routers have stopped reporting."

      - alert: FairmeshOverloaded
        expr: fairmesh_controller_service_level_ratio < 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The mesh carries only {{ $value | humanizePercentage }} of its demand."

      - alert: FairmeshUplinkFull
        # Over ten minutes, since a single download can fill an uplink.
        expr: >
          avg_over_time(fairmesh_controller_gateway_traffic_bytes_per_second[10m])
          / fairmesh_controller_gateway_uplink_bytes_per_second > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The uplink of {{ $labels.gateway }} is {{ $value | humanizePercentage }} full."

      - alert: FairmeshOnFallbackUplink
        expr: fairmesh_controller_gateways{state=~"backup|failing"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "For want of a better one, {{ $value }} {{ $labels.state }} uplinks are in use."

      - alert: FairmeshMeshSplit
        expr: fairmesh_controller_reach_ratio < 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the pairs of routers reach each other."

      - alert: FairmeshConnectionsNotKept
        expr: fairmesh_controller_routers_not_keeping_connections > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "On {{ $value }} routers, a change of gateway would break connections."

      - alert: FairmeshRolloutFailed
        expr: fairmesh_controller_rollout_routers{state="failed"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} routers have undone the plan."

      - alert: FairmeshRolloutStuck
        expr: sum without (state) (fairmesh_controller_rollout_routers{state=~"pending|trial"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} routers have not confirmed the plan."

      - alert: FairmeshPlanStale
        expr: fairmesh_controller_plan_stale == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The plan in force no longer fits the mesh. `fairmesh status` says why."

      - alert: FairmeshReportsRejected
        expr: rate(fairmesh_controller_rejected_reports_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Reports keep being dropped: {{ $labels.reason }}."

      - alert: FairmeshUplinkDown
        expr: fairmesh_agent_uplink_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The uplink of {{ $labels.router }} is down."

      - alert: FairmeshRouterDetached
        # From the controller, since a detached router can seldom be scraped.
        expr: >
          count by (router) (
            (fairmesh_controller_router_detached and ignoring (router) fairmesh_controller_broker_connected == 1)
            or fairmesh_agent_attached == 0
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.router }} has no way to the Internet."

      - alert: FairmeshRouterFlapping
        expr: increase(fairmesh_agent_parent_losses_total[10m]) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} keeps losing its parent."

      - alert: FairmeshWrongKeyNearby
        expr: rate(fairmesh_agent_rejected_packets_total{reason="bad_mac"}[5m]) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.router }} hears packets signed with another key."
