"""Fit every shipped model to the public recordings: `python -m validation.fit_models [--data DIR]`."""

import argparse
import json
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from validation import heart_trust, sleep_data, sleep_fitting
from validation.options import add_data_option
from validation.sleep_convolution import OXYGEN_STEPS, fit_layers
from validation.sleep_waves import oxygen_examples, wave_examples
from validation.stage_fitting import fit_stages, stage_examples
from vitalward.sleep.convolution import Layer
from vitalward.sleep.network import MODEL_FOLDER, Network
from vitalward.sleep.stages import StageModel


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.fit_models", description="Refit the shipped models.")
    add_data_option(parser)
    data_dir = parser.parse_args().data
    if absent := [name for name in (*sleep_data.FOLDERS, "mitdb", "nstdb") if not (data_dir / name).is_dir()]:
        parser.error(f"there is no {absent[0]} in {data_dir}: pass --data or set VITALWARD_RECORDINGS")
    apnea_nights = sleep_data.apnea_ecg(data_dir) + sleep_data.hugcdn(data_dir)
    stages = fit_stages(stage_examples(sleep_data.cgmh(data_dir)), stage_examples(sleep_data.slpdb(data_dir)))
    models = {
        "stages": _stored_stage_model(stages),
        "apnea": _stored_network(sleep_fitting.fit_apnea(sleep_fitting.apnea_examples(apnea_nights))),
        "apnea_waves": {"layers": _stored_layers(fit_layers(wave_examples(data_dir)))},
        "apnea_oxygen": {"layers": _stored_layers(fit_layers(oxygen_examples(data_dir), OXYGEN_STEPS))},
    }
    for name, model in models.items():
        path = Path(str(MODEL_FOLDER), f"{name}.json")
        path.write_text(json.dumps(model, separators=(",", ":")) + "\n")
        print(f"Wrote {path}")
    print(f"Wrote {heart_trust.refit(data_dir)}")


def _stored_stage_model(model: StageModel) -> object:
    return _stored_network(model.scaling) | {"members": [list(map(_stored_layers, each)) for each in model.members]}


def _stored_network(network: Network) -> dict[str, object]:
    return {
        "inputs": network.inputs,
        "centres": _plain(network.centres, 6),
        "scales": _plain(network.scales, 6),
        "layers": [{"weights": _plain(weights), "biases": _plain(biases)} for weights, biases in network.layers],
    }


def _stored_layers(layers: list[Layer]) -> object:
    return [
        {"weights": _plain(one.weights), "biases": _plain(one.biases), "stride_dilation": [one.stride, one.dilation]}
        for one in layers
    ]


def _plain(values: ArrayLike, digits: int = 3) -> object:
    return (np.asarray(values, dtype=float).round(digits) + 0.0).tolist()  # adding zero drops the sign of -0.0


if __name__ == "__main__":
    main()
