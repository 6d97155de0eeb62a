"""Makes the virtual machine's kernel, modules and initramfs from Debian's packages. Nothing is installed."""

import hashlib
import lzma
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from lineside_boards.reading import InputError
from lineside_hil.rigs.kernel.modules import load_order, path_of

I2C_BUSES = 16
"""i2c-stub makes one bus, so it is built under this many names."""

_INIT = Path(__file__).with_name("init.sh")
_BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
_SHIPPED = (
    *("configfs", "i2c_dev", "softdog", "snd_aloop", "industrialio", "ti_ads1015"),
    *("vcan", "vxcan", "can_raw", "can_isotp", "sch_plug"),
)
# What Debian's configuration leaves out.
_SOURCES = (
    "drivers/gpio/gpio-sim.c",
    "drivers/gpio/gpiolib.h",
    "drivers/i2c/i2c-stub.c",
    "drivers/pwm/pwm-pca9685.c",
    "kernel/irq/irq_sim.c",
)


def prepare(say: Callable[[str], object]) -> Path:
    """Return the folder that holds `vmlinux`, `initramfs`, `busybox` and `modules`."""
    import fcntl  # Not on Windows, where this module is imported too.

    recipe = hashlib.sha256(Path(__file__).read_bytes() + _INIT.read_bytes()).hexdigest()[:12]
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lineside"
    folder = home / f"kernel-{recipe}"
    home.mkdir(parents=True, exist_ok=True)
    with (home / "kernel.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            require_tools("apt-get", "dpkg-deb", "make", "gcc", "xz")
            say(f"Preparing a kernel in {folder}. This downloads about 230 MB, once.")
            # kbuild cannot work in a path with a space, which a home folder may have.
            with tempfile.TemporaryDirectory() as work, tempfile.TemporaryDirectory(dir=home) as draft:
                _build(Path(work), Path(draft) / "kernel")
                (Path(draft) / "kernel").rename(folder)
    return folder


def require_tools(*tools: str) -> None:
    if platform.machine() != "x86_64":
        raise InputError(f"the kernel rig needs an x86-64 computer, and this is {platform.machine()}")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise InputError(
            f"the kernel rig needs {', '.join(missing)}. On Debian 12, run: "
            "sudo apt-get install qemu-system-x86 gcc make libelf1 xz-utils"
        )


def _build(work: Path, into: Path) -> None:
    release = _unpack(work)
    modules, found = into / "modules", work / "modules"
    modules.mkdir(parents=True)
    found.mkdir()
    built = _compile(work, release)
    for module in (*work.glob(f"root/**/modules/{release}/**/*.ko"), *built):
        module.rename(path_of(found, module.stem))
    for module in load_order(found, *_BOOT_MODULES, *_SHIPPED, *(module.stem for module in built)):
        shutil.copy(module, modules)
    # Left to itself, an emulated kernel takes over ten seconds to unpack.
    _, mark, packed = (work / f"root/boot/vmlinuz-{release}").read_bytes().partition(b"\xfd7zXZ\0")
    (into / "vmlinux").write_bytes(lzma.LZMADecompressor().decompress(mark + packed))
    shutil.copy(next(work.glob("root/**/bin/busybox")), into)

    initramfs = work / "initramfs"
    initramfs.mkdir()
    shutil.copy(into / "busybox", initramfs)
    Path(shutil.copy(_INIT, initramfs / "init")).chmod(0o755)
    for number, module in enumerate(load_order(modules, *_BOOT_MODULES)):
        shutil.copy(module, initramfs / f"{number:02}-{module.name}")
    _run(initramfs, "sh", "-c", "ls | ./busybox cpio -o -H newc > ../cpio")
    shutil.copy(work / "cpio", into / "initramfs")


def _unpack(work: Path) -> str:
    """Fetch Debian's current kernel, and return its release."""
    depends = _run(work, "apt-cache", "depends", "linux-image-amd64")
    if not (image := re.search(r"Depends: linux-image-((\d+\.\d+)\S*)-amd64", depends)):
        raise InputError("apt knows no linux-image-amd64. The kernel rig needs Debian 12, and apt-get update")
    abi, series = image.groups()
    kernel = (f"image-{abi}-amd64", f"headers-{abi}-amd64", f"headers-{abi}-common", f"kbuild-{series}")
    packages = [f"linux-{name}" for name in (*kernel, f"source-{series}")]
    _run(work, "apt-get", "download", "busybox-static", *packages)
    for package in work.glob("*.deb"):
        _run(work, "dpkg-deb", "-x", package.name, "root")
    return f"{abi}-amd64"


def _compile(work: Path, release: str) -> list[Path]:
    sources, build = work / "root/usr/src", work / "build"
    build.mkdir()
    tarball = str(next(sources.glob("linux-source-*.tar.xz")))
    wanted = ("--occurrence", "--wildcards", *(f"*/{source}" for source in _SOURCES))
    _run(build, "tar", "-xf", tarball, "--transform=s,.*/,,", *wanted)
    # As a module, irq_sim needs a licence, and cannot call irq_to_desc.
    irq_sim = build / "irq_sim.c"
    text = irq_sim.read_text().replace("handle_simple_irq(irq_to_desc(irqnum))", "generic_handle_irq(irqnum)")
    irq_sim.write_text(f'{text}\n#include <linux/module.h>\nMODULE_LICENSE("GPL");\n')
    stubs = [f"i2c_stub{number}" for number in range(I2C_BUSES)]
    objects = " ".join(f"{name}.o" for name in ("irq_sim", "gpio-sim", "pwm-pca9685", *stubs))
    (build / "Kbuild").write_text(f"obj-m := {objects}\n" + "".join(f"{s}-y := i2c-stub.o\n" for s in stubs))

    # The headers expect to be installed in /usr/src.
    makefile = sources / f"linux-headers-{release}/Makefile"
    makefile.write_text(makefile.read_text().replace("/usr/src", str(sources)))
    _run(makefile.parent, "make", f"-j{os.cpu_count()}", f"M={build}", "modules")
    return sorted(build.glob("*.ko"))


def _run(folder: Path, *command: str) -> str:
    # The variables of a make that called us would reach kbuild.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    ran = subprocess.run(
        command, cwd=folder, env=environment | {"LC_ALL": "C"}, capture_output=True, text=True, check=False
    )
    if ran.returncode:
        last_lines = "\n".join(ran.stderr.splitlines()[-8:])
        raise InputError(f"could not prepare the kernel: {' '.join(command[:2])} failed\n{last_lines}")
    return ran.stdout
