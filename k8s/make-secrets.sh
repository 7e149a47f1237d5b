#!/bin/sh
# Prints the chart's four Secrets, with a new password, tokens and certificates. Needs openssl.
#
#   k8s/make-secrets.sh [NAMESPACE [PREFIX]] | kubectl create --filename -
#
# PREFIX starts the Services' names, as in PREFIX-scheduler. `create` leaves existing Secrets alone.
set -eu
namespace=${1:-invevolve}
prefix=${2:-invevolve}
case $namespace$prefix in
*[!a-z0-9-]*)
    echo "the namespace and the prefix may hold only lower-case letters, digits and hyphens" >&2
    exit 2
    ;;
esac

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

quietly() {
    "$@" 2>errors || { cat errors >&2; exit 1; }
}

# issue FOLDER NAMES
issue() {
    mkdir "$1"
    printf 'subjectAltName=%s\nextendedKeyUsage=serverAuth\n' "$2" >extensions
    quietly openssl ecparam -name prime256v1 -genkey -noout -out "$1/tls.key"
    quietly openssl req -new -key "$1/tls.key" -subj "/CN=invevolve $1" -out request
    quietly openssl x509 -req -in request -sha256 -days 365 -extfile extensions \
        -CA ca.crt -CAkey ca.key -CAcreateserial -out "$1/tls.crt"
}

# secret NAME TYPE FILE...
secret() {
    printf -- '---\napiVersion: v1\nkind: Secret\nmetadata: {name: %s, namespace: "%s"}\n' "$1" "$namespace"
    printf 'type: %s\ndata:\n' "$2"
    shift 2
    for file; do
        printf '  %s: %s\n' "${file##*/}" "$(openssl base64 -A -in "$file")"
    done
}

for name in password read write controller internal; do
    quietly openssl rand -hex -out random 24
    tr -d '\n' <random >$name
done
printf 'postgresql://invevolve:%s@postgresql.%s.svc/invevolve' "$(cat password)" "$namespace" >url
printf 'sha256:%s' "$(openssl dgst -sha256 -r internal | cut -c 1-64)" >internal-digest

# The authority's key is thrown away, so nothing else can be signed with it.
printf '[req]\ndistinguished_name=name\n[name]\n[authority]\n%s\n%s\n' \
    basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign >authority
quietly openssl ecparam -name prime256v1 -genkey -noout -out ca.key
quietly openssl req -x509 -config authority -extensions authority -key ca.key -sha256 -days 365 \
    -subj /CN=invevolve -out ca.crt
names=DNS:localhost,IP:127.0.0.1 # for kubectl port-forward
for service in api scheduler generator certifier; do
    names=$names,DNS:$prefix-$service.$namespace.svc
done
issue services "$names"
issue sandbox "DNS:$prefix-sandbox.$namespace.svc"

secret invevolve-database Opaque url password
secret invevolve-tokens Opaque read write controller internal internal-digest
secret invevolve-tls kubernetes.io/tls services/tls.crt services/tls.key ca.crt
secret invevolve-sandbox-tls kubernetes.io/tls sandbox/tls.crt sandbox/tls.key
