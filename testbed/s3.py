"""A mock of S3 on loopback. ``python -m testbed.s3 SECONDS`` prints its port, and delays each request."""

import logging
import sys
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


def serve(delay):
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    app = create_backend_app("s3")

    def slow(request, respond):
        time.sleep(delay)
        return app(request, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, slow, threaded=True)
    print(server.server_port, flush=True)
    server.serve_forever()


if __name__ == "__main__":
    serve(float(sys.argv[1]))
