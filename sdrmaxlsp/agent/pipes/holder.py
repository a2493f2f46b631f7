"""Runs in a new network namespace: makes its interface, and then only keeps it in being.

The interface goes to the agent as a descriptor, through the socket that is this process's standard
input. When the agent ends, in whatever way, the kernel removes the interface and closes that
socket, which ends this process, and with it the namespace. It is run by its path, to start quickly.
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x1, 0x1000


def main(interface: str, ip_commands: str) -> None:
    try:
        tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        request = struct.pack("16sH22x", interface.encode(), _IFF_TUN | _IFF_NO_PI)
        fcntl.ioctl(tun, _TUNSETIFF, request)
        if subprocess.run(["ip", "-batch", "-"], input=ip_commands.encode()).returncode:
            sys.exit(1)
        with socket.socket(fileno=os.dup(0)) as agent:
            socket.send_fds(agent, [b"."], [tun])
        os.execvp("cat", ["cat"])
    except OSError as error:
        sys.exit(f"{error.filename or interface}: {error.strerror}")


if __name__ == "__main__":
    main(*sys.argv[1:])
