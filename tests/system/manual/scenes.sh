#!/bin/bash
# Calls the function $1, as root on the test's machine. The functions here are what examples name
# with given= and then=.
set -euo pipefail
shopt -s inherit_errexit
exec >&2
umask 022
export PATH=/usr/local/bin:/usr/bin:/usr/sbin HOME=/root
# shellcheck source=tests/system/manual/languages.sh
source /checkout/tests/system/manual/languages.sh
cd /home/ada

## A server

store_at() {
  hbackup-server init "$1"
  chown -R backup "$1"
}

office() { store_at /srv/office; }

settings() {
  store_at /srv/backup
  printf '[store.main]\npath = "/srv/backup"\n' >/root/server.toml
}

server() {
  settings
  printf '[user.laptop]\nstore = "main"\npassword = "pw"\ncan = ["append", "read"]\n' >>/root/server.toml
  serve /run/server.log listening hbackup-server -p 7000 -f /root/server.toml -u backup \
    --bind 127.0.0.1 --http 127.0.0.1:8080 --https 127.0.0.1:8443
}

# The name `one` has an address on which nothing listens.
only_two_answers() { server; }

password_copied() { install -o ada -m 600 /root/laptop.password .; }

cargo_installed() {
  mkdir -p .cargo/bin
  ln -s /usr/local/bin/* .cargo/bin
  echo pw >laptop.password
}

docs_are_on_the_server() { hbackup cat /srv/backup docs letters/bank.txt | cmp - docs/letters/bank.txt; }

desk_can_read() { hbackup list server:7000 --password-file /root/desk.password; }

the_originals_store() {
  mkdir -p /srv/backup/{hashed_file,data/2018-06-0{4,5}}
  echo old | tee /srv/backup/data/2018-06-0{4,5}/file
  chown -R backup /srv/backup
  echo 'pw /srv/backup' >/root/passwords.conf
}

old_trees_have_records() {
  grep -x old /root/restored/file
  hbackup list /srv/backup --host oldclient --json | jq -e 'length == 2'
}

## A local store

two_backups() {
  with_login ada hbackup backup ./store docs
  echo 'Yours, Ada' >>docs/letters/bank.txt
  with_login ada hbackup backup ./store docs
}

docs_are_back() { diff -r docs restored; }

the_letter_is_back() { diff -r docs/letters restored/letters; }

one_backup_is_left() { hbackup list ./store --json | jq -e 'map(.sequence) == [2]'; }

notes_from_elsewhere() {
  HBACKUP_PASSWORD=pw hbackup sync server:7000 docs --name notes --auto --host desk
}

notes_have_arrived() { diff -r docs notes; }

## Monitoring and HTTP

a_series_that_never_succeeded() {
  settings
  hbackup backup /srv/backup docs
  hbackup-check /srv/backup
  mkdir /tmp/shop
  touch /tmp/shop/open
  install -m 0 /dev/null /tmp/shop/closed
  with_login backup env HOME=/tmp/backup hbackup backup /srv/backup /tmp/shop --name shop --host db || test $? = 3
}

metrics_are_as_listed() {
  # The size of the content is counted in the background.
  until curl -sf server:9750/metrics >/tmp/metrics && grep -q ^hbackup_store_content /tmp/metrics; do
    sleep 0.01
  done
  diff <(grep -oP '^hbackup_\K\w+' /tmp/metrics | sort -u) \
    <(grep -oP '\x60\K((series|store)_\w+|\w+_total)(?=\x60)' /checkout/docs/monitoring.md | sort -u)
}

ada_sees_the_overview() {
  curl -sfk -u "ada:$(cat /root/ada.password)" https://server:8443/ | grep Overview
}

handbook() {
  mkdir -p /srv/handbook/docs
  echo 'The plan' >/srv/handbook/docs/plan.txt
  HBACKUP_PASSWORD=pw hbackup backup server:7000 /srv/handbook
}

published() {
  printf '[repository.handbook]\nstore = "main"\nbackup = "srv/handbook"\nwriter = "laptop"\npublic = true\n' >>/root/server.toml
}

the_plan_is_downloaded() { cmp plan.txt /srv/handbook/docs/plan.txt; }

reader() {
  hbackup-server add-user /root/server.toml ada --store main --can read >ada.password
  grep -o -m1 'sha256:[0-9a-f]*' /run/server.log >fingerprint
}

## SSH

sshd() {
  store_at /srv/backup
  ssh-keygen -q -t ed25519 -N '' -f /run/host_key
  as ada mkdir .ssh
  as ada ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
  cp .ssh/id_ed25519.pub .ssh/authorized_keys
  echo "server $(cat /run/host_key.pub)" >.ssh/known_hosts
  serve /run/sshd.log listening /usr/sbin/sshd -D -e -f /dev/null -h /run/host_key
}

the_keys_are_confined() {
  local remote=ssh://backup@server/anywhere
  with_login ada hbackup backup $remote docs --ssh-command 'ssh -i laptop_key'
  { with_login ada hbackup list $remote --ssh-command 'ssh -i laptop_key' 2>&1 || true; } | grep 'right .read'
  { with_login ada hbackup backup $remote docs --ssh-command 'ssh -i pull_key' 2>&1 || true; } | grep 'right .append'
}

the_copy_is_sound() {
  hbackup-check copy
  hbackup list ./copy --json | jq -e 'map(.user) == ["laptop"]'
}

## Disks and snapshots

# /dev/sdb is an image, which `mount` puts on a loop device for as long as it is mounted.
a_spare_disk() {
  rm -f /dev/sdb /dev/loop*
  truncate -s 256M /dev/sdb
  mknod /dev/loop-control c 10 237
  for number in {0..63}; do
    mknod "/dev/loop$number" b 7 "$number"
  done
}

the_store_compresses() {
  seq 4000000 >docs/numbers
  hbackup backup /srv/backup docs
  sync -f /srv/backup
  test "$(btrfs filesystem df -b /srv/backup | grep -oP '^Data.*used=\K\d+')" -lt $(($(stat -c %s docs/numbers) / 2))
  hbackup-check /srv/backup
}

home_on() {
  a_spare_disk
  "mkfs.$1" -q /dev/sdb
  mount /dev/sdb /mnt
  cp -a /home/ada /mnt
  umount /mnt
  mount /dev/sdb /home
  # A file is not cached while it is younger than a tick of the clock.
  sleep 0.1
}

home_on_btrfs() { home_on btrfs; }

# Not LVM, which needs the kernel's device mapper. This `lvcreate` copies the volume's blocks, so its
# snapshot, like LVM's, has the same inodes on another device.
home_on_stand_in_lvm() {
  home_on ext4
  cat >/usr/local/bin/lvcreate <<'END'
#!/bin/sh -e
test "$*" = '--snapshot --size 5G --name snapshot vg/home'
mkdir /dev/vg
sync -f /home
cp /dev/sdb /dev/vg/snapshot
# Replays the journal, which a read-only loop device cannot. 1 means that it has changed something.
e2fsck -p /dev/vg/snapshot || test $? = 1
END
  cat >/usr/local/bin/lvremove <<'END'
#!/bin/sh -e
test "$*" = '--yes vg/snapshot'
rm -r /dev/vg
END
  chmod +x /usr/local/bin/lv{create,remove}
}

# On the second night.
only_changes_are_read() {
  echo more >>docs/draft.tmp
  with_login root strace -f -e trace=openat,openat2 -o /tmp/opened bash "$example"
  hbackup cat /srv/backup home ada/docs/draft.tmp | cmp - docs/draft.tmp
  grep -q draft.tmp /tmp/opened
  ! grep bank.txt /tmp/opened
}

## A whole machine

# describe DIRECTORY TIME: all that is below it, with times in this format of `find`.
describe() (
  cd "$1"
  find . -printf "%p %y %m %U:%G %n %l $2\n" | sort
  find . -type f -exec sha256sum {} + | sort
  find . -type c -exec stat -c '%n %t:%T' {} +
)

a_machine_called_oldname() {
  hostname oldname
  cd /opt
  echo same | tee -- setuid equal $'-it\'s $(odd) \\ *\n\r'
  ln equal linked
  ln -s equal symlink
  mkfifo fifo
  mknod null c 1 3
  chown -h ada:backup . setuid symlink
  chmod 4750 setuid
  touch -h -d 2001-02-03 . ./*
}

the_machine_is_lost() {
  HBACKUP_PASSWORD=pw hbackup backup server:7000 /etc --name rootfs --host another
  rm -r /root/.cache /root/.local
  hostname rescue
  mount -t tmpfs tmpfs /mnt
  mkdir /mnt/home
  mount -t tmpfs tmpfs /mnt/home
}

the_machine_is_back_exactly() {
  for directory in /etc /opt /home; do
    diff <(describe $directory %T@) <(describe /mnt$directory %T@)
  done
}

a_blank_disk_and_no_hbackup() {
  mount -t tmpfs tmpfs /mnt
  mount -t tmpfs tmpfs /usr/local/bin
}

home_content_is_back() { diff -r /home /root/recovered; }

rootfs_is_back() {
  for directory in /etc /opt; do
    diff <(describe $directory %Ts) <(describe /mnt$directory %Ts)
  done
}

damage_is_named() {
  echo sane >/srv/backup/data/rootfs/opt/equal
  mount -t tmpfs tmpfs /mnt
  with_login root sh "$example" | grep -x 'DAMAGED ./opt/equal'
}

"$1"
