"""What the tests of "listen" share. Run as a program, it is a daemon that knows nothing of activityd.

Each connection sends one line, which chooses what the daemon does with it.
"""
import os
import socket
import socketserver
import struct
import sys
import time

COMPONENT = "org.example.served/Main"


def family_and_address(text):
    if text.startswith("/"):
        return socket.AF_UNIX, text
    host, _, port = text.rpartition(":")
    return socket.AF_INET6 if host.startswith("[") else socket.AF_INET, (host.strip("[]"), int(port))


def connect(text, timeout=60):
    family, address = family_and_address(text)
    link = socket.socket(family)
    link.settimeout(timeout)
    try:
        link.connect(address)
    except OSError:
        link.close()
        raise
    return link


def read_all(link):
    """What comes until the other side has closed or reset the connection."""
    data = bytearray()
    try:
        while chunk := link.recv(1 << 20):
            data += chunk
    except ConnectionResetError:
        pass
    return bytes(data)


def ask(address, request=b"pid\n"):
    with connect(address) as link:
        try:
            link.sendall(request)
            link.shutdown(socket.SHUT_WR)
        except OSError:
            pass
        return read_all(link)


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        line = self.rfile.readline()
        if line == b"pid\n":
            self.wfile.write(b"%d" % os.getpid())
        elif line == b"uid\n":
            peer = self.request.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
            self.wfile.write(b"%d" % struct.unpack("iII", peer)[1])
        elif line == b"echo\n":
            while data := self.rfile.read1(1 << 20):
                self.wfile.write(data)
        elif line == b"hush\n":
            self.request.shutdown(socket.SHUT_WR)
            with open("heard", "wb") as file:
                file.write(self.rfile.read())
        else:
            self.wfile.write(line + self.rfile.read())


def serve(text, delay="0"):
    class Server(socketserver.ThreadingTCPServer):
        address_family, address = family_and_address(text)
        allow_reuse_address = daemon_threads = True
        request_queue_size = 2048

    time.sleep(float(delay))
    os.umask(0o007)
    if text.startswith("/") and os.path.exists(text):
        os.unlink(text)
    Server(Server.address, Handler).serve_forever()


if __name__ == "__main__":
    serve(*sys.argv[1:])
