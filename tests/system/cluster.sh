#!/bin/sh
# Starts a three-brick replicated GlusterFS volume, mounts it at ./store and ./other, says "ready",
# and waits. It must run in network, mount, UTS and PID namespaces of its own, which take all its
# processes with them when it is killed.
set -eu
address=192.0.2.1

ip link set lo up
ip link add near type veth peer name far
ip address add "$address/24" dev near
ip link set near up
ip link set far up
hostname "$address"
for directory in /var/lib/glusterd /var/log/glusterfs /run; do
  mkdir -p "$directory"
  mount -t tmpfs tmpfs "$directory"
done

glusterd
mkdir -p brick1 brick2 brick3 store other
gluster --mode=script volume create backups replica 3 \
  "$address:$PWD/brick1" "$address:$PWD/brick2" "$address:$PWD/brick3" force
gluster --mode=script volume start backups
for mount in store other; do
  glusterfs --volfile-server="$address" --volfile-id=backups "$PWD/$mount"
done
# A mount works with two bricks, but the test is about to watch the first and to kill the third.
for mount in store other; do
  for brick in 0 1 2; do
    until grep -qs '^connected = 1' "$mount/.meta/graphs/active/backups-client-$brick/private"; do
      sleep 0.1
    done
  done
done
echo ready >&2
exec sleep infinity
