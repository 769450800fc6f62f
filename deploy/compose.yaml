# The controller with a broker, InfluxDB and Grafana. docs/deploy.md has the steps.
# No password has a default: each comes from .env, which make-env.sh writes.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  controller:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto, influxdb]  # so that a dry run has them too
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-env.sh}
      INFLUX_PASSWORD: ${INFLUX_PASSWORD:?run make-env.sh}
      MICROGRID_TOKEN: ${MICROGRID_TOKEN:?run make-env.sh}
      ALARM_URL: ${ALARM_URL:-}
    volumes:
      - ./site:/etc/microgrid:ro  # the folder, since an editor replaces the file
      - state:/var/lib/microgrid
    # devices: ["/dev/ttyUSB0"]
    ports: ["127.0.0.1:8080:8080"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 30s

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [sh, /mosquitto/start.sh]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-env.sh}
      MQTT_DEVICE_PASSWORD: ${MQTT_DEVICE_PASSWORD:?run make-env.sh}
    volumes:
      - ./start-mosquitto.sh:/mosquitto/start.sh:ro
    ports: ["1883:1883"]  # devices reach it over the site's network

  influxdb:
    <<: *service
    image: influxdb:1.11
    environment:
      INFLUXDB_DB: microgrid
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run make-env.sh}
      INFLUXDB_WRITE_USER: controller
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_PASSWORD:?run make-env.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READ_PASSWORD:?run make-env.sh}
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:13.2.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make-env.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUX_URL: http://influxdb:8086
      INFLUX_USER: grafana
      INFLUX_PASSWORD: ${INFLUX_READ_PASSWORD:?run make-env.sh}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  state:
  influxdb:
  grafana:
