#!/bin/sh
# Writes .env beside this script, or the file named, with a new random value for each secret.
set -eu
target=${1:-$(dirname "$0")/.env}
if [ -e "$target" ]; then
    echo "error: $target exists, and the databases keep its passwords; edit it instead." >&2
    exit 1
fi

random_hex() {
    od -An -v -N"$1" -tx1 /dev/urandom | tr -d ' \n'
}

umask 077
{
    cat <<'END'
# Keep the single quotes: without them, Compose cuts a value short at a $.

# Secrets. Several go into URLs, where a character such as @, / or % would break them.
END
    for name in CLINICLOOP_API_TOKEN AIRFLOW_ADMIN_PASSWORD AIRFLOW_SECRET_KEY \
        POSTGRES_PASSWORD WAREHOUSE_PASSWORD AIRFLOW_DATABASE_PASSWORD REDIS_PASSWORD \
        MQTT_LISTENER_PASSWORD MQTT_PUBLISHER_PASSWORD MQTT_PRACTICE_PASSWORD \
        MQTT_SCHEDULER_PASSWORD MQTT_HEALTH_PASSWORD; do
        echo "$name='$(random_hex 20)'"
    done
    echo "AIRFLOW_JWT_SECRET='$(random_hex 64)'"
    echo "AIRFLOW_FERNET_KEY='$(head -c 32 /dev/urandom | base64 | tr '+/' '-_')'"
    cat <<'END'

# One name:password for each RFID reader, separated by spaces.
MQTT_READERS=''

# Where failed tasks are reported.
CLINICLOOP_WEBHOOK_URL=''

# To run tasks on Celery workers, remove the # from both lines.
#COMPOSE_PROFILES=celery
#AIRFLOW_EXECUTOR=CeleryExecutor
END
} >"$target"
echo "Wrote $target."
