# docs/guides/deploy.md says what to put in site/ and .env. Every port is published on loopback only.
name: pumphouse

services:
  pumphouse:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 4g
    environment:
      PUMPHOUSE_NETWORK: ${PUMPHOUSE_NETWORK:-}
      PUMPHOUSE_MQTT_URL: mqtt://mosquitto:1883
      PUMPHOUSE_MQTT_USERNAME: pumphouse
      PUMPHOUSE_MQTT_PASSWORD: ${MQTT_PUMPHOUSE_PASSWORD:?set it in .env}
      # For a site file that names this variable itself.
      MQTT_PUMPHOUSE_PASSWORD: ${MQTT_PUMPHOUSE_PASSWORD:?set it in .env}
    tmpfs: [/tmp]
    volumes:
      - ./site:/site:ro
      - data:/data
      - cache:/cache
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [mosquitto]

  mosquitto:
    image: eclipse-mosquitto:2.0.20
    restart: unless-stopped
    environment:
      MQTT_PUMPHOUSE_PASSWORD: ${MQTT_PUMPHOUSE_PASSWORD:?set it in .env}
      MQTT_SCADA_PASSWORD: ${MQTT_SCADA_PASSWORD:?set it in .env}
      MQTT_VIEWER_PASSWORD: ${MQTT_VIEWER_PASSWORD:?set it in .env}
    command:
      - sh
      - -ec
      - |
        umask 077
        file=/mosquitto/data/passwords
        rm -f $$file
        printf 'pumphouse:%s\nscada:%s\nviewer:%s\n' \
          "$$MQTT_PUMPHOUSE_PASSWORD" "$$MQTT_SCADA_PASSWORD" "$$MQTT_VIEWER_PASSWORD" > $$file
        mosquitto_passwd -U $$file
        chown mosquitto:mosquitto $$file
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    image: prom/prometheus:v2.53.3
    restart: unless-stopped
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.4.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ../grafana/datasource.yml:/etc/grafana/provisioning/datasources/pumphouse.yml:ro
      - ../grafana/provider.yml:/etc/grafana/provisioning/dashboards/pumphouse.yml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/pumphouse.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  data:
  cache:
  mosquitto:
  prometheus:
  grafana:
