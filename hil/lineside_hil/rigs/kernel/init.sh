#!/busybox sh
# The virtual machine's first process. It sees the host's files, and its changes to them stay in memory.
set -e
/busybox mkdir -p /bin /proc /host /memory /new
/busybox mount -t proc proc /proc
/busybox --install -s /bin
for module in /*.ko; do insmod "$module"; done

options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$options,ro,cache=loose" host /host
mount -t tmpfs tmpfs /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs devtmpfs /new/dev
mkdir /new/dev/pts /new/dev/shm /new/dev/lineside
mount -t devpts -o gid=5,mode=620,ptmxmode=666 devpts /new/dev/pts
mount -t 9p -o "$options" exchange /new/dev/lineside
cp /busybox /new/dev/busybox
ip link set lo up

exec switch_root /new /dev/busybox sh /dev/lineside/script
