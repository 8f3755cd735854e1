#!/bin/sh
# Starts Mosquitto. If its logins are gone, or were cut short by a full disk, it begins with the services' own, and the
# API adds the gateways again. Only a whole file ends in a closing brace that is not indented.
set -eu
cd /mosquitto/secrets
[ "$(tail -n 1 logins.json 2>/dev/null)" = "}" ] || cp first-logins.json logins.json
exec mosquitto -c /mosquitto/config/mosquitto.conf
