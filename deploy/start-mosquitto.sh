#!/bin/sh
# Starts the broker of compose.yaml with two users, `controller` and `device`, and no one else.
set -eu
folder=$(mktemp -d)
printf 'controller:%s\ndevice:%s\n' "$MQTT_PASSWORD" "$MQTT_DEVICE_PASSWORD" > "$folder/users"
chmod 600 "$folder/users"
mosquitto_passwd -U "$folder/users"
printf 'listener %s\nallow_anonymous false\npassword_file %s\n' "${LISTENER:-1883}" "$folder/users" > "$folder/conf"
[ "$(id -u)" != 0 ] || chown -R mosquitto:mosquitto "$folder"
exec mosquitto -c "$folder/conf"
