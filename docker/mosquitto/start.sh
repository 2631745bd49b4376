#!/bin/sh
# Builds the password and rights files from the environment, then becomes the broker.
set -euf
umask 077
passwords=/mosquitto/data/passwords
rights=/mosquitto/data/rights

refuse() {
    echo "error: MQTT_READERS $1." >&2
    exit 1
}

cat /mosquitto/config/rights >"$rights"
cat >"$passwords" <<END
listener:$MQTT_LISTENER_PASSWORD
publisher:$MQTT_PUBLISHER_PASSWORD
practice:$MQTT_PRACTICE_PASSWORD
scheduler:$MQTT_SCHEDULER_PASSWORD
health:$MQTT_HEALTH_PASSWORD
END

for reader in ${MQTT_READERS:-}; do
    name=${reader%%:*}
    case $reader in
        *:*:*) refuse "has a password with a colon; choose another" ;;
        ?*:?*) ;;
        *) refuse "has an entry that is not name:password; correct it" ;;
    esac
    case $name in
        *[!A-Za-z0-9_.-]*) refuse "has a name with more than letters, digits and _.-; rename it" ;;
    esac
    if cut -d: -f1 "$passwords" | grep -qxF -e "$name"; then
        refuse "uses the name $name, which is taken; rename that reader"
    fi
    printf '%s\n' "$reader" >>"$passwords"
    printf '\nuser %s\ntopic write clinic/reads/%s\n' "$name" "$name" >>"$rights"
done

mosquitto_passwd -U "$passwords"
exec mosquitto -c /mosquitto/config/mosquitto.conf
