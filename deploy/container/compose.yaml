# nightflow with TimescaleDB and Mosquitto. The first start is in docs/deploy.md.
x-common: &common
  restart: unless-stopped
  logging:
    driver: local

services:
  nightflow:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
      args:
        EMBEDDED_DATABASE: "no"
    # Order only: readings wait in the spool for a database that is down.
    depends_on: [database, mosquitto]
    environment:
      PGPASSWORD: ${NIGHTFLOW_DATABASE_PASSWORD:?set it in .env}
    ports: ["8000:8000"]
    volumes:
      # The folder, so that a file which an editor has replaced is seen at a reload.
      - ./config:/etc/nightflow:ro
      - state:/var/lib/nightflow
    # For a serial port:
    # devices: [/dev/ttyUSB0]
    # group_add: [dialout]
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m

  database:
    <<: *common
    image: timescale/timescaledb:2.29.2-pg17
    environment:
      POSTGRES_USER: nightflow
      POSTGRES_PASSWORD: ${NIGHTFLOW_DATABASE_PASSWORD:?set it in .env}
      TIMESCALEDB_TELEMETRY: "off"
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 256mb
    stop_grace_period: 2m

  mosquitto:
    <<: *common
    image: eclipse-mosquitto:2
    # This machine only, since mosquitto.conf asks for no password.
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

volumes:
  state:
  database:
  mosquitto:
