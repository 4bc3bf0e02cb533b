"""URLs, passwords and TLS."""

import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.errors import ExecutionError, SettingsError
from mixsplit.runtime.tasks import Task
from mixsplit_plugin.command import ExecutionSettings
from mixsplit_services import WorkerPool
from mixsplit_services.broker import Broker
from tests.cluster import MIXSPLIT, PASSWORD, Cluster, reserved_port
from tests.services import toy
from tests.support import program, run

pytestmark = pytest.mark.usefixtures("journal")


@pytest.fixture(scope="module")
def port():
    """A loopback port on which nothing listens."""
    with reserved_port() as (_, number):
        yield number


@pytest.mark.parametrize(
    ("credentials", "user", "password"),
    [
        ("", None, None),
        (":secret@", None, "secret"),
        ("secret@", None, "secret"),
        ("lab:se%2Fcret@", "lab", "se/cret"),
        (":a/b?c#d@e:f@", None, "a/b?c#d@e:f"),
    ],
)
def test_credentials_are_read_and_never_shown(port, credentials, user, password):
    url = f"redis://{credentials}127.0.0.1:{port}/3"
    broker = Broker.parse(url)
    assert (broker.user, broker.password) == (user, password)
    assert str(broker) == f"redis://127.0.0.1:{port}/3"
    shown = f"{broker!r} {broker.template()} {ExecutionSettings(broker=url)!r}"
    assert "cret" not in shown
    assert "a/b" not in shown


@pytest.mark.parametrize(
    "url",
    [
        "",
        "127.0.0.1:{port}",
        "amqp://:secret@127.0.0.1:{port}",
        "redis://:secret",
        "redis://:secret@",
        "redis://lab:secret127.0.0.1:{port}",
        "redis://127.0.0.1:{port}/secret",
        "redis://127.0.0.1:{port}?password=secret",
        "rediss://127.0.0.1:{port}?secret=1",
        "rediss://127.0.0.1:{port}?ssl_cert_reqs=secret",
        "rediss://127.0.0.1:{port}?ssl_ca_certs=secret",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(port, url):
    with pytest.raises(SettingsError, match=r"^broker: ") as caught:
        Broker.parse(url.format(port=port))
    assert "secret" not in str(caught.value)


@given(st.text("a1:/@?#[]%=&. é", max_size=20))
def test_any_text_is_parsed_or_refused(text):
    try:
        assert Broker.parse(f"rediss://{text}").host
    except SettingsError as error:
        refusal = str(error)
        assert refusal.startswith("broker: ")


@pytest.mark.parametrize("command", ["worker", "status"])
def test_commands_report_an_unreachable_broker_in_one_line(port, command):
    done = run(MIXSPLIT, command, "--broker", f"redis://:secret@127.0.0.1:{port}", check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"cannot reach the broker at redis://127.0.0.1:{port}/0" in line
    assert f"`redis-server --port {port}`" in line
    assert "secret" not in line


def test_there_is_no_default_broker_and_a_stray_url_is_not_quoted(port):
    url = f"redis://:secret@127.0.0.1:{port}"
    missing = run(MIXSPLIT, "status", url, check=False, env={"MIXSPLIT_BROKER": ""})
    stray = run(MIXSPLIT, "status", url, check=False, env={"MIXSPLIT_BROKER": url})
    assert "Missing option '--broker'" in missing.stderr
    assert "takes only options" in stray.stderr
    assert "secret" not in missing.stderr + stray.stderr


def test_a_server_that_never_answers_is_given_up_on():
    with reserved_port() as (listener, port):
        listener.listen()
        with pytest.raises(ExecutionError, match="cannot reach the broker"):
            Broker.parse(f"redis://127.0.0.1:{port}").probe()


@pytest.mark.parametrize(("given", "told"), [(":wrong@", "refused the password"), ("", "needs a password")])
def test_a_wrong_password_is_reported_with_its_mend(cluster, given, told):
    with pytest.raises(ExecutionError, match=told) as caught:
        Broker.parse(f"redis://{given}127.0.0.1:{cluster.port}").probe()
    assert f"`export MIXSPLIT_BROKER=redis://:PASSWORD@127.0.0.1:{cluster.port}/0`" in str(caught.value)
    assert "wrong" not in str(caught.value)


def test_a_needless_password_is_reported(tmp_path):
    with Cluster(tmp_path, password="") as cluster, pytest.raises(ExecutionError, match="has no password"):
        Broker.parse(f"redis://:secret@127.0.0.1:{cluster.port}").probe()


def test_a_user_confined_to_our_prefix_will_do_whatever_celery_variables_say(cluster, port, monkeypatch):
    rules = ["on", ">secret", "~mixsplit:*", "resetchannels", "&mixsplit:*", "+@all", "-@dangerous"]
    cluster.client.execute_command("ACL", "SETUSER", "lab", *rules)
    url = f"redis://lab:secret@127.0.0.1:{cluster.port}/2"
    for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
        monkeypatch.setenv(f"CELERY_{name}", f"redis://127.0.0.1:{port}")
    cluster.client = Broker.parse(url).client()
    cluster.start_worker("worker", command=toy.COMMAND, env={"MIXSPLIT_BROKER": url})
    with WorkerPool(url) as pool:
        assert [result["value"] for result in pool.map([Task("toy", {"value": 1})])] == [1]


def test_tls_with_a_password(tmp_path):
    certificate, key = tmp_path / "redis.crt", tmp_path / "redis.key"
    run(
        *(program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"),
        *("-nodes", "-days", 2, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"),
        *("-out", certificate, "-keyout", key),
    )
    with Cluster(tmp_path, tls=(certificate, key)) as cluster:
        worker = cluster.start_worker("worker", command=toy.COMMAND)
        with WorkerPool(cluster.url) as pool:
            results = pool.map(Task("toy", {"value": n}) for n in range(5))
            assert [result["value"] for result in results] == list(range(5))

        bare = cluster.url.partition("?")[0]
        with pytest.raises(ExecutionError, match=r"CERTIFICATE_VERIFY_FAILED.*\?ssl_ca_certs=CA\.pem"):
            Broker.parse(bare).probe()
        with pytest.raises(ExecutionError, match=r"rediss:// if it speaks TLS"):
            Broker.parse(bare.replace("rediss", "redis")).probe()
        Broker.parse(f"{bare}?ssl_cert_reqs=none").probe()

        worker.signal(signal.SIGINT)
        assert worker.wait() == 0
    assert f"ready on rediss://127.0.0.1:{cluster.port}/0" in worker.output
    assert "has stopped" in worker.output
    assert PASSWORD[:6] not in worker.output
