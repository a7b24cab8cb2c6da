import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_notice_of_compiling():
    """Otherwise what a command says would depend on which tests have run before it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("terids.cli.console.announce_compiling", lambda: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_reaches_commands():
    """A shell has its background jobs ignore SIGINT, and the tests' commands would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder, which is the working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def compacting_at_once(monkeypatch):
    monkeypatch.setattr("terids.matching.window._MIN_EXPIRED_TO_COMPACT", 2)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets beside the checkout. They are not ours to commit."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """A Kafka broker. Tests share it, so each makes topics of its own."""
    from support.kafka import Broker
    from support.servers import require

    require("mvn")
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    from support.cluster import Cluster
    from support.servers import require

    require("java")
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """A standalone Flink cluster of two TaskManagers, with no job running."""
    shared_cluster.fill()
    yield shared_cluster
    shared_cluster.cancel_jobs()


@pytest.fixture
def page():
    """A page in a headless Chromium."""
    from support.browser import open_page

    with open_page() as page:
        yield page
