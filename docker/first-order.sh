#!/usr/bin/env bash
# Runs an epoch on the demo's sales and fetches an order. `make compose-order` runs it.
#
#   docker/first-order.sh INVEVOLVE SALES
set -euo pipefail
invevolve=$1 sales=$2
stock=$(mktemp --suffix .csv)
trap 'rm -f "$stock"' EXIT

"$invevolve" submit "$sales" --cohort demo --lead-time 5 --holding-cost 1 --lost-sale-cost 10 \
  --known-ahead is_in_mailer,is_on_display --wait --server-wait 300
{ echo sku,on_hand; tail -n +2 "$sales" | cut -d , -f 2 | sort -u | sed 's/$/,0/'; } >"$stock"
# --strict fails on a line that is unanswered or a fallback.
"$invevolve" fetch-orders --cohort demo --stock "$stock" --strict
