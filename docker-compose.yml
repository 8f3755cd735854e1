# See docs/deployment.md. No password is written here: `provision` generates them all on the first start.
name: vitalward

# One image, which `provision` builds. With one each, an upgrade would leave those of other profiles behind.
x-image: &image
  image: vitalward:local
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-logging: &logging
  driver: json-file
  options: {max-size: 20m, max-file: "3"}

x-settings: &settings
  VITALWARD_SECRETS_DIR: /secrets/services
  VITALWARD_MQTT_PUBLIC_HOST: ${VITALWARD_MQTT_PUBLIC_HOST:-localhost}
  VITALWARD_MQTT_PUBLIC_PORT: "8883"
  VITALWARD_MQTT_PUBLIC_TLS: "true"
  VITALWARD_MQTT_WEBSOCKET_URL: ${VITALWARD_MQTT_WEBSOCKET_URL:-wss://${VITALWARD_MQTT_PUBLIC_HOST:-localhost}/mqtt}
  VITALWARD_API_HOST: 0.0.0.0
  VITALWARD_WEBHOOK_ALLOW_HOSTS: ${VITALWARD_WEBHOOK_ALLOW_HOSTS:-}
  VITALWARD_PUBLIC_URL: ${VITALWARD_PUBLIC_URL:-https://${VITALWARD_MQTT_PUBLIC_HOST:-localhost}}
  VITALWARD_SMTP_URL: ${VITALWARD_SMTP_URL:-}
  VITALWARD_MAIL_FROM: ${VITALWARD_MAIL_FROM:-}
  VITALWARD_EMERGENCY_NUMBER: ${VITALWARD_EMERGENCY_NUMBER:-}
  VITALWARD_OIDC_ISSUER: ${VITALWARD_OIDC_ISSUER:-}
  VITALWARD_OIDC_CLIENT_ID: ${VITALWARD_OIDC_CLIENT_ID:-}
  VITALWARD_OIDC_CLIENT_SECRET: ${VITALWARD_OIDC_CLIENT_SECRET:-}
  VITALWARD_OIDC_SCOPES: ${VITALWARD_OIDC_SCOPES:-}
  VITALWARD_OIDC_ROLE_CLAIM: ${VITALWARD_OIDC_ROLE_CLAIM:-}
  VITALWARD_OIDC_TEAM_CLAIM: ${VITALWARD_OIDC_TEAM_CLAIM:-}
  VITALWARD_OIDC_ADMINS: ${VITALWARD_OIDC_ADMINS:-}
  VITALWARD_OIDC_CLINICIANS: ${VITALWARD_OIDC_CLINICIANS:-}
  VITALWARD_OIDC_READERS: ${VITALWARD_OIDC_READERS:-}
  VITALWARD_SIGNAL_LOST_AFTER_S: ${VITALWARD_SIGNAL_LOST_AFTER_S:-}
  VITALWARD_GATEWAY_OFFLINE_AFTER_S: ${VITALWARD_GATEWAY_OFFLINE_AFTER_S:-}
  VITALWARD_ANALYSIS_STALLED_AFTER_S: ${VITALWARD_ANALYSIS_STALLED_AFTER_S:-}
  VITALWARD_ESCALATE_HIGH_AFTER_S: ${VITALWARD_ESCALATE_HIGH_AFTER_S:-}
  VITALWARD_ESCALATE_MEDIUM_AFTER_S: ${VITALWARD_ESCALATE_MEDIUM_AFTER_S:-}
  VITALWARD_RECHECK_CLEARED_AFTER_S: ${VITALWARD_RECHECK_CLEARED_AFTER_S:-}
  VITALWARD_SESSION_HOURS: ${VITALWARD_SESSION_HOURS:-}
  VITALWARD_CALLER_REQUESTS_PER_MINUTE: ${VITALWARD_CALLER_REQUESTS_PER_MINUTE:-}
  VITALWARD_ANONYMOUS_REQUESTS_PER_MINUTE: ${VITALWARD_ANONYMOUS_REQUESTS_PER_MINUTE:-}
  VITALWARD_GATEWAY_MESSAGES_PER_S: ${VITALWARD_GATEWAY_MESSAGES_PER_S:-}
  VITALWARD_KEEP_SAMPLES_DAYS: ${VITALWARD_KEEP_SAMPLES_DAYS:-}
  VITALWARD_KEEP_VITALS_DAYS: ${VITALWARD_KEEP_VITALS_DAYS:-}
  VITALWARD_KEEP_AUDIT_DAYS: ${VITALWARD_KEEP_AUDIT_DAYS:-}
  VITALWARD_KEEP_DELIVERIES_DAYS: ${VITALWARD_KEEP_DELIVERIES_DAYS:-}
  VITALWARD_HEARTBEAT_URL: ${VITALWARD_HEARTBEAT_URL:-}
  VITALWARD_HEARTBEAT_EVERY_S: ${VITALWARD_HEARTBEAT_EVERY_S:-}
  # The API's port is on the host's loopback, so its only caller is a proxy, seen through Docker's bridge.
  VITALWARD_TRUSTED_PROXIES: ${VITALWARD_TRUSTED_PROXIES:-172.16.0.0/12}

x-service: &service
  <<: *image
  restart: unless-stopped
  logging: *logging
  environment: *settings
  volumes: ["services-secrets:/secrets/services:ro"]
  depends_on:
    migrate: {condition: service_completed_successfully}
    valkey: {condition: service_healthy}
    mosquitto: {condition: service_healthy}

x-check: &check
  interval: 30s
  timeout: 15s
  retries: 3
  start_period: 120s

services:
  provision:
    <<: *image
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [provision, /secrets]
    environment:
      VITALWARD_MQTT_PUBLIC_HOST: ${VITALWARD_MQTT_PUBLIC_HOST:-localhost}
    volumes:
      - authority-secrets:/secrets/authority
      - postgres-secrets:/secrets/postgres
      - valkey-secrets:/secrets/valkey
      - mosquitto-secrets:/secrets/mosquitto
      - services-secrets:/secrets/services
      - prometheus-secrets:/secrets/prometheus
      - grafana-secrets:/secrets/grafana
      - metrics:/var/lib/prometheus  # mounted here first, so that it belongs to our user

  postgres:
    image: postgres:18
    restart: unless-stopped
    logging: *logging
    # The log_ options keep statements and rows, and so patients' names, out of its log.
    command: >-
      postgres -c max_wal_size=2GB -c autovacuum_naptime=10s
      -c log_error_verbosity=terse -c log_min_error_statement=panic -c log_parameter_max_length=0
    shm_size: 256m
    environment:
      POSTGRES_USER: vitalward
      POSTGRES_PASSWORD_FILE: /secrets/postgres/password
    volumes:
      - database:/var/lib/postgresql
      - postgres-secrets:/secrets/postgres:ro
    depends_on:
      provision: {condition: service_completed_successfully}
    healthcheck:
      # Over TCP, because the first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, vitalward]
      interval: 5s
      retries: 30

  valkey:
    image: valkey/valkey:9.0
    restart: unless-stopped
    logging: *logging
    user: "10001:10001"
    command: [valkey-server, /secrets/valkey/valkey.conf]
    volumes: ["valkey-secrets:/secrets/valkey:ro"]
    depends_on:
      provision: {condition: service_completed_successfully}
    healthcheck:
      # A server that asks for the password is up.
      test: [CMD-SHELL, "valkey-cli ping 2>&1 | grep -q NOAUTH"]
      interval: 5s
      retries: 12

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    logging: *logging
    user: "10001:10001"
    entrypoint: [sh, /mosquitto/config/start.sh]
    ulimits: {nofile: 65536}  # one for each gateway; Docker may allow only 1,024
    # The second is WebSocket without TLS, so on loopback only, like the API.
    ports: ["8883:8883", "127.0.0.1:8083:8083"]
    volumes:
      - ./deploy/mosquitto:/mosquitto/config:ro
      - mosquitto-secrets:/mosquitto/secrets
    depends_on:
      provision: {condition: service_completed_successfully}
    healthcheck:
      # With the services' login, which it reads from that folder: a broker that locks them out is of no use.
      test: [CMD, env, XDG_CONFIG_HOME=/mosquitto/secrets, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n]
      interval: 15s
      retries: 4

  migrate:
    <<: *service
    restart: "no"
    command: [migrate]
    depends_on:
      postgres: {condition: service_healthy}

  ingest:
    <<: *service
    command: [ingest]
    deploy: {replicas: "${INGEST_REPLICAS:-1}"}  # from .env, as the next `up` would undo a --scale
    healthcheck:
      <<: *check
      test: [CMD, vitalward, alive, ingest]

  live-worker:
    <<: *service
    command: [worker, --queue, live]
    deploy: {replicas: "${LIVE_WORKER_REPLICAS:-1}"}
    healthcheck:
      <<: *check
      test: [CMD, vitalward, alive, live]

  batch-worker:
    <<: *service
    command: [worker, --queue, batch]
    deploy: {replicas: "${BATCH_WORKER_REPLICAS:-1}"}
    cpu_shares: 128  # alarms come first
    healthcheck:
      <<: *check
      test: [CMD, vitalward, alive, batch]

  api:
    <<: *service
    command: [api]
    deploy: {replicas: "${API_REPLICAS:-1}"}
    # Plain HTTP, so on loopback only: put `proxy`, or a TLS proxy of your own, in front.
    ports: ["127.0.0.1:${API_PORTS:-8000}:8000"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/ready')"]

  # HTTPS with a certificate that phones trust. A profile, as a host that has its own proxy has no port 443 to spare.
  proxy:
    image: caddy:2.11
    profiles: [https]
    restart: unless-stopped
    logging: *logging
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]
    ports: ["80:80", "443:443"]
    environment:
      SITE: ${VITALWARD_MQTT_PUBLIC_HOST:-localhost}
      API: api:8000
      BROKER: mosquitto:8083
    volumes:
      - ./deploy/caddy:/etc/caddy:ro
      - certificates:/data
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "443"]
      interval: 15s
      retries: 4

  # For `docker compose run`: doctor, backup and restore. A restore replaces the secret key and the authority.
  admin:
    <<: *image
    profiles: [admin]
    command: [doctor]
    environment: *settings
    volumes:
      - ./backups:/backups
      - authority-secrets:/secrets/authority
      - postgres-secrets:/secrets/postgres
      - valkey-secrets:/secrets/valkey
      - mosquitto-secrets:/secrets/mosquitto
      - services-secrets:/secrets/services
      - prometheus-secrets:/secrets/prometheus
      - grafana-secrets:/secrets/grafana
    depends_on:
      postgres: {condition: service_healthy}

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.2
    restart: unless-stopped
    logging: *logging
    user: "10001:10001"
    # It asks for no password, so its port is not published.
    command: [--config.file=/monitoring/prometheus.yml, --storage.tsdb.path=/var/lib/prometheus]
    volumes:
      - ./deploy/monitoring:/monitoring:ro
      - prometheus-secrets:/secrets/prometheus:ro
      - metrics:/var/lib/prometheus
    depends_on:
      provision: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/healthy"]

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.3.5
    restart: unless-stopped
    logging: *logging
    user: "10001:0"  # ours, to read the password; the image's group, to write its data
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/grafana/password
      GF_PATHS_PROVISIONING: /monitoring/grafana
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /monitoring/grafana/dashboards/vitalward.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./deploy/monitoring:/monitoring:ro
      - grafana-secrets:/secrets/grafana:ro
      - grafana:/var/lib/grafana
    depends_on:
      provision: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  metrics:
  grafana:
  prometheus-secrets:
  grafana-secrets:
  certificates:
  database:
  authority-secrets:
  postgres-secrets:
  valkey-secrets:
  mosquitto-secrets:
  services-secrets:
