#!/bin/sh
# Writes .env beside compose.yaml, with a random password for each user. It never replaces one.
set -euC
cd "$(dirname "$0")"
umask 077
for name in MICROGRID_TOKEN MQTT_PASSWORD MQTT_DEVICE_PASSWORD \
    INFLUX_PASSWORD INFLUX_READ_PASSWORD INFLUX_ADMIN_PASSWORD GRAFANA_PASSWORD; do
    echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done > .env
