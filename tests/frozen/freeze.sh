#!/usr/bin/env bash
# Makes a frozen store, and records sessions against it: freeze.sh NEW_DIRECTORY
# It needs root, and the binaries on PATH. Run it once for a new format or protocol version; what it
# made for a released one never changes.
set -euo pipefail
if [ -z "${FREEZING:-}" ]; then
  mkdir "$1"
  FREEZING=1 exec unshare --mount --uts "$0" "$(realpath "$1")"
fi
out=$1
record=$(realpath "$(dirname "$0")/record.py")
hostname laptop
mount -t tmpfs tmpfs /srv
cd /srv
export HOME=/srv/home
mkdir -p home sources store/data/original store/hashed_file

# Keeps what the newest backup of NAME must restore to.
expect() {
  cp -a "$2" "sources/$(hbackup list ./store "$1" --json | jq -r '.[-1].id')"
}
back_up() {
  hbackup backup ./store "$1"
  expect "$1" "$1"
}
# Five MiB that compress well, and have chunks that differ.
large() {
  python3 -c 'import random, sys
noise = random.Random(4).randbytes(20_000)
sys.stdout.buffer.write(b"".join(b"%d" % n + noise for n in range(262)))'
}

# Two trees as the original leaves them. One is adopted.
echo 'from the original' >store/data/original/file
object=$(md5sum <store/data/original/file | sed -E 's|^(..)(..)([0-9a-f]*).*|\1/\2/\1\2\3_18|')
mkdir -p "store/hashed_file/${object%/*}"
ln store/data/original/file "store/hashed_file/$object"
cp -al store/data/original store/data/adopted
hbackup-server adopt store adopted

mkdir -p docs/empty docs/sub
echo hello >docs/hello
: >docs/nothing
echo 'not UTF-8' >$'docs/sub/\xff\n"name'
ln docs/hello docs/sub/same
ln -s $'../\xfe' docs/sub/link
mkfifo docs/fifo
truncate -s 300000 docs/sparse
echo end >>docs/sparse
setfattr -n user.note -v 0xff00 docs/hello
chmod 0640 docs/hello
touch -d '1969-07-20 20:17:40.123456789 UTC' docs/nothing
back_up docs
back_up docs
echo changed >docs/hello
back_up docs
echo 'only this is recent' >docs/recent
find docs ! -name recent -exec touch -h -d 2001-01-01 {} +
hbackup backup ./store docs -t 1 --name recent

# Its manifest has several frames.
mkdir -p many/{a,b,c}
touch many/{a,b,c}/"$(printf 'long%.0s' {1..50})"{1..200}
back_up many

mkdir large special partial shared
large >large/file
back_up large
mknod special/null c 1 3
mknod special/loop b 7 0
setfacl -m u:99:r special/null
chown 1234:5678 special/loop
hbackup backup ./store special
echo readable >partial/readable
install -m 0 /dev/null partial/closed
setpriv --bounding-set -dac_override,-dac_read_search hbackup backup ./store partial || [ $? = 3 ]
echo 'a dump' | hbackup backup ./store - --name dump.sql
echo 'in step' >shared/note
hbackup sync ./store shared --name shared --auto
hbackup backup ./elsewhere shared --name replica --host desktop
hbackup replicate ./elsewhere ./store
expect replica shared

# Damage that the checker has marked, and no backup has mended yet.
mkdir rotten
echo 'this rots' >rotten/file
hbackup backup ./store rotten
echo 'this ROTS' >store/data/rotten/file
hbackup-check store || [ $? = 4 ]

hbackup list ./store --json >list.json
tar --format=pax --xattrs --sort=name --numeric-owner -c list.json sources store |
  zstd -19 >"$out/store.tar.zst"

# Each session starts from the frozen store.
cp -a store frozen
session() {
  rm -r store
  cp -a frozen store
  local name=$1 command=$2
  shift 2
  hbackup "$command" --ssh-command "$record $out/$name.frames" "$@"
}
remote=ssh://server/srv/store
mkdir new
echo small >new/small
echo hello >new/known
large | head -c 200000 >new/medium || true
truncate -s 3M new/zeros
session first-backup backup $remote new
echo 'a stream' | session stream backup $remote - --name stream
hbackup backup ./second shared --name second
session replicate replicate ./second $remote
session list list $remote
session ls ls $remote docs sub
session find find $remote 'hel*'
session restore restore $remote docs restored
session refusal ls $remote missing || [ $? = 1 ]
# The client keeps a cache for each remote. A first run makes this one's, which then gets that of the
# frozen backup.
session unchanged backup $remote large
cache() { dirname "$(grep -rlF "$(hbackup list ./"$1" large --json | jq -r '.[-1].id')" home/.cache)"; }
ours=$(cache store) theirs=$(cache frozen)
rewind() { rm -r "$ours" && cp -a "$theirs" "$ours"; }
rewind
session unchanged backup $remote large
printf edit | dd of=large/file bs=1 seek=2000000 conv=notrunc status=none
rewind
session chunks backup $remote large
