# peakbridge with its own broker. See docs/install.md.
services:
  peakbridge:
    # Load it first: docker load -i peakbridge-VERSION-ARCH-image.tar
    image: localhost/peakbridge:latest
    pull_policy: never
    restart: unless-stopped
    # Also makes the bridge stop first, so that on_exit still reaches loads on MQTT topics.
    depends_on: [mosquitto]
    stop_grace_period: 30s
    environment:
      PEAKBRIDGE_MQTT__URL: mqtt://mosquitto:1883
      PEAKBRIDGE_MQTT__USERNAME: peakbridge
      PEAKBRIDGE_MQTT__PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      # Billing periods, schedules and the daily log follow local time.
      TZ: ${TZ:?set it in .env, as in Europe/Vienna}
    volumes:
      - ./etc:/etc/peakbridge:ro
      - state:/var/lib/peakbridge
    # For a serial bus. The number is the port's group on the host: stat -c %g /dev/ttyUSB0
    # devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    # group_add: ["20"]
    # For the status page, with [http] listen = "0.0.0.0:9502" and allowed_hosts = ["localhost"].
    # ports: ["127.0.0.1:9502:9502"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &rotated
      driver: local

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    command:
      - sh
      - -ec
      - |
        rm -f /mosquitto/data/passwords
        mosquitto_passwd -b -c /mosquitto/data/passwords peakbridge "$$MQTT_PASSWORD"
        chown mosquitto:mosquitto /mosquitto/data/passwords
        exec mosquitto -c /etc/mosquitto.conf
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto.conf:ro
      - broker:/mosquitto/data
    logging: *rotated

volumes:
  state:
  broker:
