"""Runs the Compose stack's own commands, environment and files without containers.

Compose itself resolves the file. Then each service gets a folder of its own in place of the
container's paths, and loopback with a free port in place of each host and port.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tests.servers.postgres import Postgres
from tests.servers.process import find_program, free_port, wait_until

DOCKER = Path(__file__).resolve().parents[2] / "docker"
PROGRAMS = ("mosquitto", "mosquitto_passwd", "mosquitto_pub", "initdb", "redis-server")
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
IMAGE_FOLDERS = ("/home/clinicloop", "/var/lib/airflow")


def make_env(path):
    subprocess.run(["sh", DOCKER / "make-env.sh", path], check=True, capture_output=True)
    return dict(re.findall(r"^(\w+)='(.*)'$", path.read_text(), re.MULTILINE))


def type_into(env_file, name, value):
    """Replaces a value, and leaves whatever quotes are around it."""
    line = re.compile(rf"^({name}=['\"]?)[^'\"\n]*", re.MULTILINE)
    env_file.write_text(line.sub(lambda found: found[1] + value, env_file.read_text()))


def compose_config(env_file, **variables):
    command = ["docker-compose", "--file", DOCKER / "compose.yaml", "--env-file", env_file]
    return subprocess.run(
        [*command, "config", "--format", "json"],
        env={"PATH": PATH, **variables},
        capture_output=True,
        text=True,
    )


def image_environment():
    settings = re.findall(r"^ENV (\w+)=(.*)$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    return dict(settings) | {"PATH": PATH}


class Stack:
    """`variables` stand for lines of .env. `typed` values are put in the file as by an editor."""

    def __init__(self, clinic_toml=None, typed=None, **variables):
        # Not pytest's folder, which the services' own users could not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="clinicloop-stack-"))
        self.folder.chmod(0o755)
        self.secrets = make_env(self.folder / "env")
        for name, value in (typed or {}).items():
            type_into(self.folder / "env", name, value)
            self.secrets[name] = value
        if clinic_toml:
            (self.folder / "clinic").mkdir()
            (self.folder / "clinic" / "clinic.toml").write_text(clinic_toml)
            variables["CLINIC_FOLDER"] = str(self.folder / "clinic")
        resolved = compose_config(self.folder / "env", **variables)
        assert resolved.returncode == 0, resolved.stderr
        self.services = json.loads(resolved.stdout.replace("$$", "$"))["services"]
        self.ports = {port: free_port() for port in (1883, 2575, 5432, 6379, 8000, 8080, 8974)}
        self.containers = {}
        self._cleanup = ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for container in self.containers.values():
            container.kill()
        self._cleanup.close()
        shutil.rmtree(self.folder)

    def url(self, port):
        return f"http://127.0.0.1:{self.ports[port]}"

    def up(self, *names):
        """Like `docker compose up --wait`: dependencies first, and then until all are healthy."""
        waiting = set(names or self.services)
        while missing := {n for name in waiting for n in self._needs(name)} - waiting:
            waiting |= missing
        ready = set()

        def all_ready():
            for name in sorted(waiting - ready):
                if self._needs(name) <= ready and all(c.is_ready() for c in self._started(name)):
                    ready.add(name)
            return ready == waiting or time.sleep(0.5)

        wait_until(all_ready, f"the services {sorted(waiting)}", seconds=1200)

    def _needs(self, name):
        return set(self.services[name].get("depends_on", ()))

    def _started(self, name):
        replicas = self.services[name].get("deploy", {}).get("replicas", 1)
        labels = [name] if replicas == 1 else [f"{name}-{n + 1}" for n in range(replicas)]
        for label in labels:
            if label not in self.containers:
                self.containers[label] = Container(self, name, label)
                if name == "postgres":
                    self._start_postgres(self.containers[label])
                else:
                    self.containers[label].start()
        return [self.containers[label] for label in labels]

    def _start_postgres(self, container):
        """What the image's entry point does: a new cluster, our script, then passwords over TCP."""
        server = Postgres()
        server.port = self.ports[5432]
        self._cleanup.enter_context(server)
        address = f"postgresql://clinic@127.0.0.1:{server.port}/postgres"
        for script in sorted(container.paths["/docker-entrypoint-initdb.d"].glob("*.sql")):
            command = [find_program("psql"), "-v", "ON_ERROR_STOP=1", "-qf", script, address]
            subprocess.run(command, env=container.environment, check=True)
        superuser = [find_program("psql"), "-qc", "CREATE ROLE postgres SUPERUSER LOGIN", address]
        subprocess.run(superuser, check=True)
        server.stop()
        rules = "local all all trust\nhost all all all scram-sha-256\n"
        (server.folder / "data" / "pg_hba.conf").write_text(rules)
        server.start()
        container.environment |= {"PGHOST": str(server.folder), "PGPORT": str(server.port)}


class Container:
    def __init__(self, stack, name, label):
        self.stack, self.label = stack, label
        self.service = stack.services[name]
        self.root = stack.folder / "services" / label
        self.log = stack.folder / f"{label}.log"
        self.process = None
        self.user = self.service.get("user") if os.geteuid() == 0 else None
        self._next_check = 0
        self._mount()
        ours = "build" in self.service
        environment = (image_environment() if ours else {}) | self.service.get("environment", {})
        self.environment = {key: self.translate(value) for key, value in environment.items()}
        self.environment |= {"PATH": PATH, "HOME": str(self.paths["/home/clinicloop"])}
        # The services run the same code, and find the same kernels, as the tests.
        inherited = ("PYTHONPATH", "NUMBA_CACHE_")
        self.environment |= {k: v for k, v in os.environ.items() if k.startswith(inherited)}

    def _mount(self):
        self.paths = {path: self.root / path[1:] for path in IMAGE_FOLDERS}
        mounts = self.service.get("volumes", ())
        for mount in mounts:
            shared = self.stack.folder / "volumes" / mount["source"]
            own = self.root / mount["target"][1:]
            self.paths[mount["target"]] = shared if mount["type"] == "volume" else own
        for path in self.paths.values():
            path.mkdir(parents=True, exist_ok=True)
            if self.user:
                shutil.chown(path, self.user)
        self.paths["/opt/dags"] = DOCKER.parent / "dags"
        for mount in mounts:
            if mount["type"] == "bind":
                for file in Path(mount["source"]).iterdir():
                    copy = self.paths[mount["target"]] / file.name
                    copy.write_text(self.translate(file.read_text()))
        if logs := self.paths.get("/var/lib/airflow/logs"):
            (self.paths["/var/lib/airflow"] / "logs").symlink_to(logs)

    def translate(self, text):
        hosts = "|".join(self.stack.services)
        ports = "|".join(map(str, self.stack.ports))
        text = re.sub(rf"(?<=[@/])({hosts})(?=:({ports})\b)|\b0\.0\.0\.0\b", "127.0.0.1", text)
        text = re.sub(rf"(?<![^ :])({ports})\b", lambda m: str(self.stack.ports[int(m[0])]), text)
        paths = "|".join(sorted(self.paths, key=len, reverse=True))
        return re.sub(rf"(?<![\w/+-])({paths})\b", lambda m: str(self.paths[m[0]]), text)

    def _natively(self, command):
        # Workers share this machine's name, and their log server would listen beyond loopback.
        name = f"{self.label}-{self.stack.ports[6379]}"
        options = f"--skip-serve-logs --celery-hostname celery@{name}"
        return [
            self.translate(word)
            .replace("airflow celery worker", f"airflow celery worker {options}")
            .replace("$(hostname)", name)
            for word in command
        ]

    def run(self, *command, **options):
        """Like `docker compose exec`."""
        return subprocess.run(
            self._natively(command), capture_output=True, text=True, **self._as_service(), **options
        )

    def start(self):
        with self.log.open("ab") as log:
            command = self._natively(self.service["command"])
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **self._as_service())

    def _as_service(self):
        home = self.paths["/home/clinicloop"]
        return {"env": self.environment, "user": self.user, "cwd": home, "start_new_session": True}

    def is_healthy(self):
        kind, check = self.service["healthcheck"]["test"]
        assert kind == "CMD-SHELL"
        return self.run("sh", "-c", check).returncode == 0

    def is_ready(self):
        status = self.process and self.process.poll()
        runs_once = "healthcheck" not in self.service
        if status is not None:
            assert runs_once and status == 0, f"{self.label} ended:\n{self.log.read_text()[-4000:]}"  # noqa: PT018
            return True
        if runs_once or time.monotonic() < self._next_check or self._is_busy():
            return False
        began = time.monotonic()
        healthy = self.is_healthy()
        if not healthy:  # a costly check must leave the service time to start
            self._next_check = time.monotonic() + 2 * (time.monotonic() - began)
        return healthy

    def _is_busy(self):
        """A check that loads Airflow is costly, and in vain while the service still starts."""
        try:
            return any(each.status() == psutil.STATUS_RUNNING for each in self.family())
        except psutil.NoSuchProcess:
            return True

    def family(self):
        if self.process is None or self.process.poll() is not None:
            return []
        main = psutil.Process(self.process.pid)
        return [main, *main.children(recursive=True)]

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        """As when its machine loses power: no process gets to tell anyone."""
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for process in self.family():
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
        if self.process:
            self.process.wait()
