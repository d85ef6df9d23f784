name: peakbridge
version: "0.1.0"
slug: peakbridge
description: Modbus energy meters and chargers in Home Assistant, with a peak load limiter
arch: [aarch64, amd64]
stage: experimental
# The limiter does not wait for Home Assistant.
startup: services
timeout: 30
uart: true
# For the entities that the limiter reads and switches.
homeassistant_api: true
services: ["mqtt:want"]
ports:
  9502/tcp: null
map:
  - type: app_config
    read_only: false
  - type: ssl
options:
  supervisor_broker: true
  log_level: info
schema:
  supervisor_broker: bool
  log_level: list(error|warn|info|debug)
