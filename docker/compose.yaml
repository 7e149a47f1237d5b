# The four services, PostgreSQL, Prometheus and Grafana on one machine: `make compose-up`.
# There is no TLS, so every published port is on loopback.
name: invevolve

x-service: &service
  image: invevolve:${VERSION:?run make compose-up}
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s

x-inner-environment: &inner
  INVEVOLVE_HOST: 0.0.0.0
  INVEVOLVE_PORT: "50051"
  INVEVOLVE_METRICS_PORT: "9464"
  INVEVOLVE_INSECURE: "true"
  INVEVOLVE_WRITE_TOKEN: sha256:${INTERNAL_TOKEN_SHA256:?run make compose-up}

services:
  scheduler:
    <<: *service
    command: [serve, scheduler]
    environment:
      <<: *inner
      INVEVOLVE_WRITE_TOKEN: ${INVEVOLVE_TOKEN:?run make compose-up}
      INVEVOLVE_TOKEN: ${INTERNAL_TOKEN:?run make compose-up}
      INVEVOLVE_DATABASE_URL: postgresql://invevolve:${POSTGRES_PASSWORD:?run make compose-up}@postgresql/invevolve
      INVEVOLVE_GENERATOR_ADDRESS: generator:50051
      INVEVOLVE_SANDBOX_ADDRESS: sandbox:50051
      INVEVOLVE_CERTIFIER_ADDRESS: certifier:50051
      INVEVOLVE_HTTP_PORT: "8080"
      INVEVOLVE_DATA_DIR: /var/lib/invevolve
      INVEVOLVE_SCOPED_TOKEN: ${INVEVOLVE_SCOPED_TOKEN:-}
      INVEVOLVE_WEBHOOKS: ${INVEVOLVE_WEBHOOKS:-}
    volumes: ["waiting-orders:/var/lib/invevolve"]
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    extra_hosts: ["host.docker.internal:host-gateway"]  # for a webhook on this machine
    networks: [default, sandbox, database]
    depends_on: [postgresql]
  generator:
    <<: *service
    command: [serve, generator]
    extra_hosts: ["host.docker.internal:host-gateway"]  # for a model on this machine
    environment:
      <<: *inner
      INVEVOLVE_LLM_URL: ${INVEVOLVE_LLM_URL:-}
      INVEVOLVE_LLM_MODEL: ${INVEVOLVE_LLM_MODEL:-}
      INVEVOLVE_LLM_API_KEY: ${INVEVOLVE_LLM_API_KEY:-}
  sandbox:
    <<: *service
    image: invevolve-sandbox:${VERSION:?run make compose-up}
    command: [serve, sandbox]
    environment: *inner
    networks: [sandbox]
  certifier:
    <<: *service
    command: [serve, certifier]
    environment: *inner

  postgresql:
    image: postgres:17-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: invevolve
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make compose-up}
    volumes: ["postgresql:/var/lib/postgresql/data"]
    networks: [database]
  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=45d
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../helm/invevolve/files/alerts:/etc/prometheus/alerts:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    networks: [default, sandbox]
  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make compose-up}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/safety.json
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/invevolve.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/invevolve.yaml:ro
      - ../helm/invevolve/files/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

networks:
  sandbox: {internal: true}
  database: {internal: true}
volumes:
  postgresql: {}
  prometheus: {}
  waiting-orders: {}
