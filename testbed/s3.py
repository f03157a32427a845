"""A mock of S3 on loopback. ``python -m testbed.s3 SECONDS`` prints its port, and delays each request."""

import logging
import sys
import threading
import time

SECRET = "not-a-real-secret-4711"


def environment(port):
    """What points a client at the mock, and at nothing else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }


CODES = {403: "AccessDenied", 500: "InternalError", 501: "NotImplemented", 503: "SlowDown"}


class Mock:
    """A server in a thread of this process.

    `refusal(method, key)` is called before each request is served, and may give one of the `CODES` instead.
    `failure` may give one after it was served, as when an answer is lost.
    """

    def __init__(self):
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.refusal = self.failure = lambda method, key: None
        self._app = create_backend_app("s3")
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever).start()

    def stop(self):
        self._server.shutdown()

    def _answer(self, environ, respond):
        from werkzeug.wrappers import Response

        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        if code := self.refusal(*request):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        else:
            answer = Response.from_app(self._app, environ, buffered=True)
            code = self.failure(*request)
        if code:
            answer = Response(
                f"<Error><Code>{CODES[code]}</Code><Message>{CODES[code]}</Message></Error>", code
            )
        return answer(environ, respond)


if __name__ == "__main__":
    mock = Mock()
    mock.refusal = lambda method, key: time.sleep(float(sys.argv[1]))
    print(mock.port, flush=True)
    threading.Event().wait()
