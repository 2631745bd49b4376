# Run ./make-env.sh once, edit clinic/clinic.toml, then: docker compose up --build --detach
name: clinicloop

x-settings: &settings ${CLINIC_FOLDER:-./clinic}:/etc/clinicloop:ro

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates

x-clinicloop: &clinicloop
  <<: *service
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  volumes: [*settings]

x-warehouse: &warehouse
  CLINICLOOP_DATABASE_URL: postgresql://clinicloop:${WAREHOUSE_PASSWORD:?run make-env.sh}@postgres:5432/clinicloop

x-publisher: &publisher
  <<: *warehouse
  CLINICLOOP_MQTT_URL: mqtt://publisher:${MQTT_PUBLISHER_PASSWORD:?run make-env.sh}@mosquitto:1883

# Sources' bearer tokens, as lines of CLINICLOOP_SOURCE_NAME_TOKEN='...'
x-source-tokens: &source-tokens
  - {path: sources.env, required: false}

x-airflow-environment: &airflow-environment
  <<: *publisher
  CLINICLOOP_WEBHOOK_URL: ${CLINICLOOP_WEBHOOK_URL:-}
  CLINICLOOP_DASHBOARD_URL: ${CLINICLOOP_DASHBOARD_URL:-http://127.0.0.1:${API_PORT:-8000}/}
  AIRFLOW__API__BASE_URL: ${AIRFLOW_URL:-http://127.0.0.1:${AIRFLOW_PORT:-8080}}
  AIRFLOW__API__INSTANCE_NAME: clinicloop
  AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?run make-env.sh}
  AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?run make-env.sh}
  AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run make-env.sh}@redis:6379/0
  AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg://airflow:${AIRFLOW_DATABASE_PASSWORD:?run make-env.sh}@postgres:5432/airflow
  AIRFLOW__CELERY__WORKER_CONCURRENCY: ${WORKER_CONCURRENCY:-2}
  AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "false"
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://airflow-api:8080/execution/
  AIRFLOW__CORE__EXECUTOR: ${AIRFLOW_EXECUTOR:-LocalExecutor}
  AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?run make-env.sh}
  # The UI fetches a worker's logs from the worker, by this address.
  AIRFLOW__CORE__HOSTNAME_CALLABLE: airflow.utils.net.get_host_ip_address
  AIRFLOW__CORE__LOAD_EXAMPLES: "false"
  AIRFLOW__CORE__MAX_ACTIVE_TASKS_PER_DAG: ${AIRFLOW_PARALLELISM:-4}
  AIRFLOW__CORE__PARALLELISM: ${AIRFLOW_PARALLELISM:-4}
  AIRFLOW__DAG_PROCESSOR__PARSING_PROCESSES: "1"
  AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg://airflow:${AIRFLOW_DATABASE_PASSWORD:?run make-env.sh}@postgres:5432/airflow
  AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: ${LOST_WORKER_SECONDS:-120}
  AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT: "30"

x-airflow: &airflow
  <<: *clinicloop
  env_file: *source-tokens
  environment: *airflow-environment
  volumes: [*settings, "airflow-logs:/var/lib/airflow/logs"]
  depends_on:
    airflow-migrate: {condition: service_completed_successfully}

x-health: &health
  interval: 30s
  timeout: 25s
  retries: 3
  start_period: 3m

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    cap_drop: [ALL]
    command: [sh, /mosquitto/config/start.sh]
    environment:
      MQTT_HEALTH_PASSWORD: ${MQTT_HEALTH_PASSWORD:?run make-env.sh}
      MQTT_LISTENER_PASSWORD: ${MQTT_LISTENER_PASSWORD:?run make-env.sh}
      MQTT_PRACTICE_PASSWORD: ${MQTT_PRACTICE_PASSWORD:?run make-env.sh}
      MQTT_PUBLISHER_PASSWORD: ${MQTT_PUBLISHER_PASSWORD:?run make-env.sh}
      MQTT_SCHEDULER_PASSWORD: ${MQTT_SCHEDULER_PASSWORD:?run make-env.sh}
      MQTT_READERS: ${MQTT_READERS:-}
    volumes: ["./mosquitto:/mosquitto/config:ro", "mosquitto-data:/mosquitto/data"]
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:${MQTT_PORT:-1883}:1883"]
    stop_grace_period: 1m  # it saves its queues as it stops
    healthcheck:
      <<: *health
      test: mosquitto_pub -h 127.0.0.1 -p 1883 -u health -P "$$MQTT_HEALTH_PASSWORD" -q 1 -t health -n

  postgres:
    <<: *service
    image: postgres:15.14-bookworm
    user: postgres
    cap_drop: [ALL]
    environment:
      AIRFLOW_DATABASE_PASSWORD: ${AIRFLOW_DATABASE_PASSWORD:?run make-env.sh}
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make-env.sh}
      WAREHOUSE_PASSWORD: ${WAREHOUSE_PASSWORD:?run make-env.sh}
    volumes: ["./postgres:/docker-entrypoint-initdb.d:ro", "postgres-data:/var/lib/postgresql/data"]
    shm_size: 256mb
    stop_grace_period: 1m
    healthcheck:
      <<: *health
      # Over TCP, which stays closed until the databases have been made.
      test: pg_isready -h 127.0.0.1 -p 5432 -U postgres

  listener:
    <<: *clinicloop
    command: [clinicloop, listen, --heartbeat-file, /home/clinicloop/listening]
    environment:
      <<: *warehouse
      CLINICLOOP_MQTT_URL: mqtt://listener:${MQTT_LISTENER_PASSWORD:?run make-env.sh}@mosquitto:1883
    depends_on:
      mosquitto: {condition: service_healthy}
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: find /home/clinicloop/listening -mmin -1 | grep -q .

  mllp:
    <<: *clinicloop
    profiles: [mllp]
    command: [clinicloop, listen, --mllp, "2575", --host, 0.0.0.0, --heartbeat-file, /home/clinicloop/listening]
    environment: *warehouse
    ports: ["${MLLP_ADDRESS:-127.0.0.1}:${MLLP_PORT:-2575}:2575"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: find /home/clinicloop/listening -mmin -1 | grep -q .

  # It idles while clinic.toml has no sources. A folder must lie inside the settings' folder.
  sync:
    <<: *clinicloop
    command: [clinicloop, sync, --every, "${SYNC_SECONDS:-300}", --heartbeat-file, /home/clinicloop/syncing]
    env_file: *source-tokens
    environment: *warehouse
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: find /home/clinicloop/syncing -mmin -120 | grep -q .

  api:
    <<: *clinicloop
    command: [clinicloop, serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *publisher
      CLINICLOOP_API_TOKEN: ${CLINICLOOP_API_TOKEN:?run make-env.sh}
    ports: ["${API_ADDRESS:-127.0.0.1}:${API_PORT:-8000}:8000"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"

  airflow-migrate:
    <<: *airflow
    command: [airflow, db, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  airflow-api:
    <<: *airflow
    command:
      - sh
      - -ec
      - |
        (umask 077; printf '{"admin": "%s"}' "$$AIRFLOW_ADMIN_PASSWORD" >/var/lib/airflow/passwords.json)
        exec airflow api-server --host 0.0.0.0 --port 8080
    environment:
      <<: *airflow-environment
      AIRFLOW_ADMIN_PASSWORD: ${AIRFLOW_ADMIN_PASSWORD:?run make-env.sh}
      AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /var/lib/airflow/passwords.json
    ports: ["127.0.0.1:${AIRFLOW_PORT:-8080}:8080"]
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/api/v2/monitor/health')"

  airflow-dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *health
      interval: 2m  # the check loads all of Airflow
      test: airflow jobs check --job-type DagProcessorJob --local

  # No task needs it, but without it Airflow's home page shows a fault in red.
  airflow-triggerer:
    <<: *airflow
    command: [airflow, triggerer, --skip-serve-logs]
    healthcheck:
      <<: *health
      interval: 2m
      test: airflow jobs check --job-type TriggererJob --local

  airflow-scheduler:
    <<: *airflow
    command:
      - sh
      - -ec
      - |
        python -m clinicloop.orchestration.old_runs &
        exec airflow scheduler --skip-serve-logs
    environment:
      <<: *airflow-environment
      AIRFLOW__SCHEDULER__ENABLE_HEALTH_CHECK: "true"
      AIRFLOW__SCHEDULER__SCHEDULER_HEALTH_CHECK_SERVER_HOST: 127.0.0.1
      AIRFLOW__SCHEDULER__SCHEDULER_HEALTH_CHECK_SERVER_PORT: "8974"
    depends_on:
      airflow-api: {condition: service_healthy}
      mosquitto: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8974/health')"

  redis:
    <<: *service
    profiles: [celery]
    image: redis:7.2.7-bookworm
    user: redis
    cap_drop: [ALL]
    command:
      - sh
      - -ec
      - exec redis-server --bind 0.0.0.0 --port 6379 --dir /data --appendonly yes --requirepass "$$REDISCLI_AUTH"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make-env.sh}
    volumes: ["redis-data:/data"]
    healthcheck:
      <<: *health
      test: redis-cli -h 127.0.0.1 -p 6379 ping | grep -q PONG

  # A worker mounts only the settings: all else goes through PostgreSQL and Airflow's API.
  airflow-worker:
    <<: *clinicloop
    profiles: [celery]
    command:
      - sh
      - -ec
      - |
        if [ "$$AIRFLOW__CORE__EXECUTOR" != CeleryExecutor ]; then
          echo "error: no task would reach this worker; set AIRFLOW_EXECUTOR=CeleryExecutor in .env." >&2
          exit 1
        fi
        rm -f /var/lib/airflow/airflow-worker.pid
        python -m clinicloop.orchestration.old_runs --logs-only &
        exec airflow celery worker
    env_file: *source-tokens
    environment: *airflow-environment
    deploy:
      replicas: ${WORKERS:-2}
    stop_grace_period: 5m  # it finishes its tasks first
    depends_on:
      airflow-api: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck:
      <<: *health
      interval: 2m
      test: celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --timeout 10 --destination "celery@$$(hostname)"

volumes:
  airflow-logs:
  mosquitto-data:
  postgres-data:
  redis-data:
