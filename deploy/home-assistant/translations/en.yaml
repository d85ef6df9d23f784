configuration:
  supervisor_broker:
    name: Use the Mosquitto broker add-on
    description: Turn this off to use the broker that peakbridge.toml names.
  log_level:
    name: Log level
network:
  9502/tcp: Status page (no login)
