# Meetpass and a broker on one machine: docker compose -f deploy/container/compose.yaml up --build
#
# RAILWAY names the folder that holds meetpass.toml. The broker takes anyone, so both ports are published
# on loopback only. Before opening them to others, use the configuration and ACL in deploy/mosquitto/.
name: meetpass

services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  meetpass:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    depends_on: [broker]
    environment:
      MEETPASS_MQTT__URL: mqtt://broker:1883
    ports: ["127.0.0.1:8640:8640"]
    volumes:
      - ${RAILWAY:-../../config/demo}:/etc/meetpass:ro
      - state:/var/lib/meetpass
      - cache:/var/cache/meetpass
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  broker:
  state:
  cache:
