#!/usr/bin/env bash
# After `make kind-up`: loads the demo's sales into PostgreSQL, applies k8s/cohort.yaml, approves its
# first epoch and fetches an order. `make kind-order` runs it.
#
#   k8s/kind-order.sh CONTEXT SALES
set -euo pipefail
context=$1 sales=$2
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
here=(kubectl --context "$context" --namespace invevolve)
secret() { "${here[@]}" get secret "$1" --output "jsonpath={.data.$2}" | base64 --decode; }
sql() { "${here[@]}" exec --stdin postgresql-0 -- psql --username invevolve --set ON_ERROR_STOP=1 "$@"; }

sql --command 'DROP DATABASE IF EXISTS erp' --command 'CREATE DATABASE erp' </dev/null
cut -d , -f 1-5 "$sales" | sql erp \
  --command 'CREATE TABLE sales (date date, sku text, demand real, is_in_mailer real, is_on_display real)' \
  --command 'COPY sales FROM STDIN (FORMAT csv, HEADER)'
url=$(secret invevolve-database url)
"${here[@]}" create secret generic erp --from-literal "url=${url%/*}/erp" --dry-run=client --output yaml |
  "${here[@]}" apply --filename -
"${here[@]}" label --overwrite secret erp invevolve.io/source=true
"${here[@]}" apply --filename - <<'POLICY'
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: erp}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: postgresql}}
  ingress:
    - from: [{podSelector: {matchLabels: {app.kubernetes.io/component: controller}}}]
POLICY

helm --kube-context "$context" --namespace invevolve upgrade invevolve helm/invevolve --wait --timeout 10m \
  --reset-then-reuse-values --set controller.enabled=true \
  --set-json 'networkPolicy.sources=[{"podSelector": {"matchLabels": {"app.kubernetes.io/name": "postgresql"}}}]'
"${here[@]}" apply --filename k8s/cohort.yaml
cohort=inventorycohort/grocery
if [ -z "$("${here[@]}" get $cohort --output 'jsonpath={.status.liveEpoch}')" ]; then
  "${here[@]}" wait $cohort --for condition=AwaitingApproval --timeout 20m
  epoch=$("${here[@]}" get $cohort --output 'jsonpath={.status.awaitingEpoch}')
  "${here[@]}" patch $cohort --type merge --patch "{\"spec\": {\"approve\": \"$epoch\"}}"
fi
"${here[@]}" wait $cohort --for condition=Ready --timeout 5m
"${here[@]}" get $cohort

"${here[@]}" port-forward service/invevolve-api 50061:50051 &
secret invevolve-tls 'ca\.crt' >"$work/ca.crt"
secret invevolve-tokens read >"$work/token"
{ echo sku,on_hand; tail -n +2 "$sales" | cut -d , -f 2 | sort -u | sed 's/$/,0/'; } >"$work/stock.csv"
# --strict fails on a line that is unanswered or a fallback.
.venv/bin/invevolve fetch-orders --cohort invevolve.grocery --stock "$work/stock.csv" --strict \
  --server 127.0.0.1:50061 --server-wait 60 --tls-ca "$work/ca.crt" --token-file "$work/token"
