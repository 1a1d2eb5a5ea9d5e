"""The few S3 calls that a lock needs, on loopback, with answers that moto does not give."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Store(ThreadingHTTPServer):
    """As on MinIO, a 412 does not name its condition."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.objects, self.reads, self.mutex = {}, [], threading.Lock()
        self.before_create = lambda: None  # may return a status to refuse with
        self.created_status = 200


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    @property
    def key(self):
        return unquote(urlsplit(self.path).path).removeprefix("/plans").lstrip("/")

    def do_GET(self):
        if not self.key:  # s3fs lists to tell a missing file from a folder
            return self.answer(200, b"<ListBucketResult><KeyCount>0</KeyCount></ListBucketResult>")
        content = self.server.objects.get(self.key)
        self.server.reads.append(self.key)
        return self.answer(404) if content is None else self.answer(200, content)

    do_HEAD = do_GET

    def do_PUT(self):
        content = self.rfile.read(int(self.headers["Content-Length"]))
        is_create = "If-None-Match" in self.headers
        if is_create and (status := self.server.before_create()):
            return self.answer(status)
        with self.server.mutex:
            if is_create and self.key in self.server.objects:
                return self.answer(412)
            self.server.objects[self.key] = content
        return self.answer(self.server.created_status if is_create else 200)

    def do_DELETE(self):
        self.server.objects.pop(self.key, None)
        self.answer(204)

    def answer(self, status, body=b""):
        codes = {403: "AccessDenied", 404: "NoSuchKey", 412: "PreconditionFailed"}
        if status >= 400:
            body = f"<Error><Code>{codes.get(status, 'InternalError')}</Code></Error>".encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        pass
