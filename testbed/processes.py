"""Real schedulers, workers and drivers on loopback, for the tests to start and kill."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import psutil

DASK = [sys.executable, "-m", "dask"]
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

SWEEP = [sys.executable, "-m", "sweep"]


def wait_until(condition, seconds=120, step=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(step)
    return result


def markets_saved(out):
    """How many markets of a store's unfinished blocks have their results in pieces."""
    spans = [piece.stem.split("-") for piece in out.glob("ledger/*/pieces/*/*.npz")]
    return len({market for start, stop, _ in spans for market in range(int(start), int(stop))})


def finished(out):
    return any(out.glob("ledger/*/done/*/*.json"))


def alive(processes):
    def lives(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


class Processes:
    """Starts processes, each in a group of its own, and ends them all."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *command, output=subprocess.DEVNULL, env=None, **options):
        command = [str(part) for part in command]
        options |= {"stdout": output, "stderr": output, "text": True, "env": os.environ | (env or {})}
        self.started.append(subprocess.Popen(command, start_new_session=True, cwd=self.folder, **options))
        return self.started[-1]

    def scheduler(self, *options, env=None):
        """A `dask scheduler` and its address."""
        file = self.folder / f"scheduler-{len(self.started)}.json"
        process = self.start(
            *DASK, "scheduler", *QUIET, "--port", 0, "--scheduler-file", file, *options, env=env
        )

        def address():
            with contextlib.suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        return process, wait_until(address)

    def worker(self, address, *options, env=None):
        return self.start(*DASK, "worker", address, *QUIET, "--no-nanny", "--nthreads", 1, *options, env=env)

    def kill(self, *processes):
        for process in processes:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

    def close(self):
        self.kill(*(process for process in self.started if process.returncode is None))
