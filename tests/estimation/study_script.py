"""A small study, as a script that the tests launch on several devices and processes."""

import argparse
import time

import jax

parser = argparse.ArgumentParser()
parser.add_argument("output")
parser.add_argument("--devices", type=int, default=1)
parser.add_argument("--process", nargs=2)
parser.add_argument("--checkpoint")
parser.add_argument("--pause", action="store_true", help="wait to be killed after the first block")
given = parser.parse_args()
jax.config.update("jax_num_cpu_devices", given.devices)
if given.process:
    index, address = given.process
    jax.distributed.initialize(
        address,
        2,
        int(index),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )

import atsmjax as atsm  # noqa: E402
from tests.support import one_factor  # noqa: E402


def progress(done, total):
    print(done, flush=True)
    if given.pause and done:
        time.sleep(300)


study = atsm.monte_carlo(*one_factor(), 100, 130, checkpoint=given.checkpoint, progress=progress)
study.estimates.join(study.stderr.add_prefix("stderr ")).to_csv(given.output)


if given.devices == 1 and not given.checkpoint:
    panel = atsm.simulate(*one_factor(), 96)
    tried = atsm.backtest("A0(1)", panel, horizons=1, first_origin=panel.dates[70], refit_every=9)
    tried.forecasts.to_csv(f"{given.output}.backtest")
