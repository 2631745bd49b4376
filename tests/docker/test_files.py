"""The Compose file by Compose itself, and the Dockerfile by hadolint."""

import json
import re
import shutil
import stat
import subprocess
import tomllib

import pytest

from clinicloop.settings.file import load_settings
from tests.docker.stack import DOCKER, PATH, compose_config, make_env


@pytest.fixture
def env_file(tmp_path):
    make_env(tmp_path / "env")
    return tmp_path / "env"


@pytest.fixture
def services(env_file):
    resolved = compose_config(env_file, COMPOSE_PROFILES="celery,mllp")
    assert (resolved.returncode, resolved.stderr) == (0, "")
    return json.loads(resolved.stdout)["services"]


def test_the_profiles_add_redis_workers_and_mllp(env_file, services):
    plain = json.loads(compose_config(env_file).stdout)["services"]
    assert services.keys() - plain.keys() == {"redis", "airflow-worker", "mllp"}
    assert plain["airflow-scheduler"]["environment"]["AIRFLOW__CORE__EXECUTOR"] == "LocalExecutor"


def test_ports_are_published_on_loopback_only(services):
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert sorted(port["target"] for port in ports) == [1883, 2575, 8000, 8080]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}


def test_images_are_pinned_by_name_and_version(services):
    images = [service["image"] for service in services.values() if "build" not in service]
    images += re.findall(r"^FROM (\S+)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    assert len(images) == 5
    assert [name for name in images if not re.fullmatch(r"[a-z-]+:\d+\.\d+[\w.-]*", name)] == []


def test_nothing_runs_as_root(services):
    assert re.findall(r"^USER (\d+)", (DOCKER / "Dockerfile").read_text(), re.M) == ["10001"]
    assert {s["user"] for s in services.values() if "build" not in s} == {
        "mosquitto",
        "postgres",
        "redis",
    }


def test_every_lasting_service_has_a_health_check(services):
    assert [name for name, s in services.items() if "healthcheck" not in s] == ["airflow-migrate"]


def test_workers_mount_nothing_but_the_settings(services):
    (mount,) = services["airflow-worker"]["volumes"]
    assert (mount["target"], mount["read_only"]) == ("/etc/clinicloop", True)


def test_no_secret_has_a_default(env_file, tmp_path):
    first, second = make_env(tmp_path / "first"), make_env(tmp_path / "second")
    secrets = [name for name in first if first[name] != second[name]]
    assert all(len(first[name]) >= 40 for name in secrets)
    used = re.findall(
        r"\$\{(\w*(?:PASSWORD|SECRET|KEY|TOKEN))", (DOCKER / "compose.yaml").read_text()
    )
    assert set(used) == set(secrets)
    for name in secrets:
        refused = compose_config(env_file, **{name: ""})
        assert refused.returncode != 0
        assert f"{name} is missing a value: run make-env.sh" in refused.stderr


def test_secrets_are_private_and_never_overwritten(env_file):
    before = env_file.read_text()
    with pytest.raises(subprocess.CalledProcessError):
        make_env(env_file)
    assert env_file.read_text() == before
    assert stat.S_IMODE(env_file.stat().st_mode) == 0o600


def test_a_checkout_on_windows_leaves_the_line_ends_alone(tmp_path):
    source = shutil.copytree(DOCKER, tmp_path / "docker", ignore=shutil.ignore_patterns(".env"))
    (tmp_path / "control.txt").write_text("a\n")
    git = ["git", "-c", "core.autocrlf=true", "-C", tmp_path]
    for command in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix", "clone/"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    clone = tmp_path / "clone"
    assert (clone / "docker/make-env.sh").read_bytes() == (source / "make-env.sh").read_bytes()
    changed = [
        file.name for file in clone.rglob("*") if file.is_file() and b"\r" in file.read_bytes()
    ]
    assert changed == ["control.txt"]


def test_an_env_file_saved_on_windows_gives_the_same_stack(env_file):
    before = compose_config(env_file).stdout
    env_file.write_bytes(b"\xef\xbb\xbf" + env_file.read_bytes().replace(b"\n", b"\r\n"))
    assert compose_config(env_file).stdout == before != ""


def test_the_starting_settings_are_valid():
    assert list(load_settings(DOCKER / "clinic").calendars) == ["main"]


def test_the_dockerfile_passes_hadolint():
    result = subprocess.run(
        ["hadolint", DOCKER / "Dockerfile"], env={"PATH": PATH}, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (0, "")


def test_the_build_context_has_what_the_wheel_needs_and_no_more():
    root = DOCKER.parent
    rules = [line for line in (root / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    project = tomllib.loads((root / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {*wheel["packages"], *wheel["force-include"], project["project"]["readme"]}
    needed |= {"pyproject.toml", "constraints.txt", "LICENSE"}
    assert rules[0] == "*"
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed
    assert all((root / name).exists() for name in needed)
