# The controller, with a broker, Prometheus and Grafana. See docs/containers.md.
# Every port is published on the loopback. BROKER_ADDRESS opens the broker to the routers.

services:
  broker:
    image: eclipse-mosquitto:2.0
    user: mosquitto
    working_dir: /mosquitto/data
    entrypoint: [/mosquitto/bin/serve]
    volumes:
      - ./broker/serve:/mosquitto/bin/serve:ro
      - ./broker/add-router:/usr/local/bin/add-router:ro
      - ./broker/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./broker/acl:/mosquitto/config/acl:ro
      - broker:/mosquitto/data
    ports: ["${BROKER_ADDRESS:-127.0.0.1}:1883:1883"]
    healthcheck:
      test: [CMD, test, -s, controller.password]
      interval: 5s
    <<: &confined
      restart: unless-stopped
      cap_drop: [ALL]
      security_opt: ["no-new-privileges:true"]

  controller:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
      target: controller
    environment:
      FAIRMESH_BROKER: mqtt://broker:1883
      FAIRMESH_USERNAME: controller
      FAIRMESH_PASSWORD_FILE: /mosquitto/data/controller.password
    volumes:
      - controller:/var/lib/fairmesh
      - broker:/mosquitto/data:ro
    ports: ["127.0.0.1:8470:8470"]
    depends_on:
      broker: {condition: service_healthy}
    <<: *confined

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    <<: *confined

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fairmesh.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/fairmesh.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/fairmesh.yml:ro
      - ../prometheus/dashboard.json:/etc/grafana/dashboards/fairmesh.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    <<: *confined

volumes:
  broker:
  controller:
  grafana:
  prometheus:
