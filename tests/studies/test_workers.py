import pytest

import jaxform as jf
from jaxform import __version__
from jaxform.missions._load import open_scenario
from jaxform.studies._study import Task, _digests, run_on_worker
from tests.io.examples import tle_text


def test_a_worker_compares_the_contents_of_its_files(tmp_path):
    for machine, anomaly in (("client", 10), ("worker", 20)):
        (tmp_path / machine).mkdir()
        (tmp_path / machine / "a.tle").write_text(tle_text(anomaly=anomaly))
        (tmp_path / machine / "a.toml").write_text('kind = "propagate"\ntle = "a.tle"\n')
    client, worker = (open_scenario(tmp_path / name / "a.toml") for name in ("client", "worker"))
    task = Task(worker, {}, False, __version__, _digests(client))
    with pytest.raises(jf.InputError, match=r"other contents in .*a\.tle"):
        run_on_worker(task)
    (tmp_path / "worker" / "a.tle").unlink()
    with pytest.raises(jf.InputError, match=r"lacks .*a\.tle"):
        run_on_worker(task)
