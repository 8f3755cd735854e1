"""Fit every shipped model to the public recordings: `python -m validation.fit_models [--data DIR]`."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from validation import heart_trust, rhythm_data, rhythms, sleep_data, sleep_fitting
from validation.options import add_data_option
from validation.sleep_convolution import OXYGEN_STEPS, fit_layers
from validation.sleep_waves import oxygen_examples, wave_examples
from validation.stage_fitting import fit_stages, stage_examples
from vitalward.arrhythmia import networks
from vitalward.filtering.convolution import Layer
from vitalward.sleep.network import MODEL_FOLDER, Network
from vitalward.sleep.stages import StageModel


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.fit_models", description="Refit the shipped models.")
    parser.add_argument("groups", nargs="*", help=f"which to fit (default: all): {', '.join(GROUPS)}")
    add_data_option(parser)
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"there are no models {unknown.pop()!r}: choose from {', '.join(GROUPS)}")
    if absent := [name for name in (*sleep_data.FOLDERS, *rhythm_data.FOLDERS) if not (arguments.data / name).is_dir()]:
        parser.error(f"there is no {absent[0]} in {arguments.data}: pass --data or set VITALWARD_RECORDINGS")
    for fit in (fit for name, fit in GROUPS.items() if name in arguments.groups or not arguments.groups):
        fit(arguments.data)


def _fit_trust(data_dir: Path) -> None:
    print(f"Wrote {heart_trust.refit(data_dir)}")


def _fit_rhythms(data_dir: Path) -> None:
    fitted = rhythms.fit(data_dir)
    _write(networks.MODEL_FOLDER, {name: {"layers": _stored_layers(layers)} for name, layers in fitted.items()})


def _fit_sleep(data_dir: Path) -> None:
    apnea_nights = sleep_data.apnea_ecg(data_dir) + sleep_data.hugcdn(data_dir)
    stages = fit_stages(stage_examples(sleep_data.cgmh(data_dir)), stage_examples(sleep_data.slpdb(data_dir)))
    models = {
        "stages": _stored_stage_model(stages),
        "apnea": _stored_network(sleep_fitting.fit_apnea(sleep_fitting.apnea_examples(apnea_nights))),
        "apnea_waves": {"layers": _stored_layers(fit_layers(wave_examples(data_dir)))},
        "apnea_oxygen": {"layers": _stored_layers(fit_layers(oxygen_examples(data_dir), OXYGEN_STEPS))},
    }
    _write(MODEL_FOLDER, models)


GROUPS = {"trust": _fit_trust, "rhythms": _fit_rhythms, "sleep": _fit_sleep}  # each reads what those before it give


def _write(folder: object, models: Mapping[str, object]) -> None:
    for name, model in models.items():
        path = Path(str(folder), f"{name}.json")
        path.write_text(json.dumps(model, separators=(",", ":")) + "\n")
        print(f"Wrote {path}")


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
