#!/bin/bash
# A run over TLS with a scheduler and two workers on three hosts, each a network namespace. One worker is cut off
# while it holds tasks: its packets are dropped, so nobody is told. The store must equal that of an undisturbed run.
#
#   bash benchmarks/namespaces.sh        as root, with iproute2 and nftables, and tailpipe on the PATH
#
# The namespaces are joined only to each other. They share the disk, as a cluster's nodes do.
set -euo pipefail

folder=$(mktemp -d)
cd "$folder"
net=tailpipe-$$
clean_up() {
    kill -9 $(jobs -p) 2>/dev/null || true  # the worker that was cut off would try for ever to say goodbye
    wait 2>/dev/null
    for host in 1 2 3; do ip netns delete "$net-$host" || true; done
    rm -rf "$folder"
}
trap clean_up EXIT

for host in 1 2 3; do
    ip netns add "$net-$host"
    ip -n "$net-$host" link set lo up
done
ip -n "$net-1" link add switch up type bridge
ip -n "$net-1" address add 10.77.0.1/24 dev switch
for host in 2 3; do
    ip -n "$net-1" link add "to$host" master switch up type veth peer name eth0 netns "$net-$host"
    ip -n "$net-$host" address add "10.77.0.$host/24" dev eth0
    ip -n "$net-$host" link set eth0 up
done

tailpipe simulate logistic -n 2000 --copies 10 -o panel.csv 2>/dev/null
run=(tailpipe run panel.csv --replicates 128 --null-draws 128)
"${run[@]}" -o undisturbed.zarr --shard 0/1 >/dev/null

tailpipe keys keys 2>/dev/null
shared=(--scheduler-file scheduler.json --tls-ca-file keys/cert.pem --tls-cert keys/cert.pem --tls-key keys/key.pem)
server=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
ip netns exec "$net-1" dask scheduler "${shared[@]}" "${server[@]}" --host 10.77.0.1 2>scheduler.log &
for host in 2 3; do
    ip netns exec "$net-$host" dask worker "${shared[@]}" "${server[@]}" --host "10.77.0.$host" \
        --nthreads 1 --no-nanny 2>"worker-$host.log" &
done
await() { timeout 300 bash -c "until $1; do sleep 0.1; done"; }
await '(($(grep -c "Register worker" scheduler.log) == 2))'

ip netns exec "$net-1" "${run[@]}" -o results.zarr "${shared[@]}" >/dev/null &
client=$!
blocks=$(find undisturbed.zarr/status -name 'c.*' | wc -l)
await "((\$(find results.zarr/status -name 'c.*' 2>/dev/null | wc -l) >= $blocks / 3))"
ip netns exec "$net-3" nft -f - <<'RULES'
table inet cut {
    chain in { type filter hook input priority 0; iifname "eth0" drop; }
    chain out { type filter hook output priority 0; oifname "eth0" drop; }
}
RULES
cut_at=$SECONDS
echo "Cut off 10.77.0.3 with $(find results.zarr/status -name 'c.*' | wc -l) of $blocks blocks written."

wait $client
echo "The run ended $((SECONDS - cut_at)) s after the cut. The scheduler's account:"
grep -m1 -E 'Remove worker.*10\.77\.0\.3' scheduler.log
diff -r undisturbed.zarr results.zarr
echo "The store equals the undisturbed one, byte for byte."
