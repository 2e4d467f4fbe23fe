"""From PyTorch to an ONNX file that `vision.network` runs."""

import copy
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from vection.io.files import replacing
from vection.vision.network import FORMAT, FORMAT_KEY, JOB_KEY


def export(network: nn.Module, inputs: Sequence[Tensor], job: str, path: Path, **metadata: str) -> None:
    """`inputs` are an example. The model takes a batch of any size, unless theirs is 1, which is quicker."""
    import onnx

    plain = copy.deepcopy(network).cpu().eval()
    for weight in plain.parameters():
        weight.data = weight.data.contiguous()
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        free = [{0: "batch"} for _ in inputs] if len(inputs[0]) > 1 else None
        program = torch.onnx.export(plain, tuple(inputs), dynamic_shapes=free, opset_version=18, verbose=False)
    assert program is not None
    model = program.model_proto
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        del part.metadata_props[:]  # stack traces, with the paths of the trainer's files
    onnx.helper.set_model_props(model, {JOB_KEY: job, FORMAT_KEY: str(FORMAT), **metadata})
    with replacing(path) as draft:
        draft.write_bytes(model.SerializeToString())
