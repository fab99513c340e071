import json

import pandas as pd
import pytest

MODEL = """
import random
import simpy

def shop(service=1.0, gap=4.0):
    env = simpy.Environment()
    till = simpy.Resource(env, 1)

    def customer():
        with till.request() as turn:
            yield turn
            yield env.timeout(service)

    def door():
        while True:
            yield env.timeout(gap * random.uniform(0.9, 1.1))
            env.process(customer())

    env.process(door())
    env.run(until=200)
"""


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop.py").write_text(MODEL)
    return f"{tmp_path}/shop.py:shop"


def test_calibrate_finds_the_service_time_of_an_observed_utilisation(desim_cli, shop, tmp_path):
    flags = ["--vary", "service=1..3", "--observed", "till.utilization=0.5+-0.01", "--budget", 60]
    ran = desim_cli("calibrate", shop, *flags, "--replications", 10, "--out", tmp_path / "out")
    assert ran.code == 0, ran.err
    stored = json.loads((tmp_path / "out/result.json").read_text())
    assert stored["parameters"]["service"] == pytest.approx(2, rel=0.06)
    assert "matches what was observed" in (tmp_path / "out/report.html").read_text()


def test_sensitivity_gives_all_to_the_one_parameter_that_matters(desim_cli, shop, tmp_path):
    flags = ["--vary", "service=1..2", "--vary", "gap=3..5", "--measures", "customer.time"]
    ran = desim_cli("sensitivity", shop, *flags, "--budget", 100, "--out", tmp_path / "out")
    assert ran.code == 0, ran.err
    assert pd.read_csv(tmp_path / "out/shares.csv").share.tolist() == pytest.approx(
        [1, 0], abs=0.01
    )


def test_a_badly_written_observation_is_refused(desim_cli, shop):
    ran = desim_cli("calibrate", shop, "--vary", "service=1..3", "--observed", "till.wait=four")
    assert ran.code
    assert "an observed mean is written" in ran.err
