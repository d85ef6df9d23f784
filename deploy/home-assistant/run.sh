#!/bin/sh
# The add-on's start: run.sh CONFIG_FOLDER DATA_FOLDER SUPERVISOR_URL
set -eu
config=$1/peakbridge.toml
data=$2
supervisor=$3

if [ ! -e "$config" ]; then
    cp "$(dirname "$0")/peakbridge.toml" "$config"
    echo "wrote peakbridge.toml to the add-on's configuration folder; edit it, then restart" >&2
fi

PEAKBRIDGE_LOG=$(jq -r .log_level "$data/options.json")
export PEAKBRIDGE_LOG PEAKBRIDGE_STATE_DIR="$data/state"

ask_for_broker() {
    curl --silent --show-error --fail --max-time 10 --noproxy '*' \
        --header "Authorization: Bearer $SUPERVISOR_TOKEN" "$supervisor/services/mqtt"
}

field() {
    printf '%s' "$answer" | jq -r ".data | $1"
}

if [ "$(jq .supervisor_broker "$data/options.json")" = true ]; then
    : "${SUPERVISOR_TOKEN:?only the Supervisor can start this add-on}"
    # After a boot, the broker may announce itself later than this add-on starts.
    until answer=$(ask_for_broker) && [ -n "$(field '.host // empty')" ]; do
        echo "waiting for a broker: start the Mosquitto add-on, or turn off supervisor_broker" >&2
        sleep 5
    done
    PEAKBRIDGE_MQTT__URL=$(field '"\(if .ssl then "mqtts" else "mqtt" end)://\(.host):\(.port)"')
    PEAKBRIDGE_MQTT__USERNAME=$(field '.username // empty')
    PEAKBRIDGE_MQTT__PASSWORD=$(field '.password // empty')
    export PEAKBRIDGE_MQTT__URL PEAKBRIDGE_MQTT__USERNAME PEAKBRIDGE_MQTT__PASSWORD
fi

exec peakbridge run --config "$config"
