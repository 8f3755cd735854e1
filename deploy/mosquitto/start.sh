#!/bin/sh
# Starts Mosquitto. If its logins are gone it begins with the services' own, and the API adds the gateways again.
set -eu
cd /mosquitto/secrets
[ -s logins.json ] || cp first-logins.json logins.json
exec mosquitto -c /mosquitto/config/mosquitto.conf
