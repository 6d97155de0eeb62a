#!/bin/sh
# Written by `lineside image`. It runs the kit's own installer, once. If the power fails, it starts again.
here=/usr/lib/lineside
log=/run/lineside-first-boot.txt

provision() {
    mount -o remount,rw / || return
    tr '\n' '\0' <$here/options | xargs -0 python3 $here/kit/install --no-start || return
    # Cards that were written from one image must not share a machine's ID, or its keys for SSH.
    systemd-machine-id-setup --commit
    if [ -x /usr/sbin/sshd ]; then
        rm -f /etc/ssh/ssh_host_*
        ssh-keygen -A
    fi
    # The groups that own the devices are new.
    udevadm control --reload && udevadm trigger && udevadm settle
    # A board that is not yet wired fails this, which is no reason to install again.
    echo "The network is not up yet, so doctor cannot reach a broker or use a network's address."
    /opt/lineside/bin/lineside doctor --home /var/lib/lineside
    sync
    mkdir -p /etc/lineside && touch /etc/lineside/provisioned && sync || return
    # The board has its own key now. The site's would unlock all the others.
    shred $here/kit/keys/site.key
    rm -rf $here/kit
}

provision >$log 2>&1
status=$?
mount -o remount,ro / >>$log 2>&1 || status=1
cat $log

# Any computer can read the boot partition, so the result can be seen without a login.
boot=/boot/firmware
mountpoint -q $boot || boot=/boot
if mountpoint -q $boot && mount -o remount,rw $boot; then
    cp $log $boot/lineside-first-boot.txt
    mount -o remount,ro $boot
fi
exit $status
