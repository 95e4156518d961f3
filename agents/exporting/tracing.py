"""From a torch module with `forward(observation, state)` to an ONNX model that old importers can read."""

import contextlib
import io
import itertools
import logging
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from agents.policies.pairs import Pair

_TORCH_OPSET = 18  # the lowest that torch's exporter writes
_LOWEST_OPSET = 13
_TAKEN_FOR_0 = 1e-8  # by the rewriting rules of onnxscript


def traced(module: nn.Module, observation: Tensor) -> tuple[Any, list[Tensor]]:
    """The ONNX model for any batch size, and an example of each of its state inputs, from `observation` (3, D)."""
    with _tracing():
        with torch.no_grad():
            first_state = module(observation, None)[1]
        state = _tensors_of(first_state)
        if not all(isinstance(part, Tensor) and part.shape[:1] == (len(observation),) for part in state):
            raise ValueError("to be exported, a module's state must be None, or tensors with the batch's axis first")
        inputs = {"observation": observation}
        if state:
            inputs["episode_start"] = torch.ones(len(observation), dtype=torch.bool)
        state_inputs = {f"state_{k}": part.clone() for k, part in enumerate(state)}
        outputs = ["action", *(f"next_{name}" for name in state_inputs)]
        model = _onnx_model(_FlatState(module, first_state), inputs | state_inputs, outputs)
        return _oldest_form(model), state


class _FlatState(nn.Module):
    """Takes and gives a module's state as a flat list of tensors.

    A module's first call in an episode has no state, so both kinds of call are made, and `episode_start` chooses.
    """

    def __init__(self, module: nn.Module, first_state: Any) -> None:
        super().__init__()
        self.module = module
        self._structure = _mapped(lambda _: 0, first_state)

    def forward(self, observation: Tensor, episode_start: Any = None, *state: Tensor) -> tuple[Tensor, ...]:
        first = self.module(observation, None)
        if not state:
            return (first[0],)
        remaining = iter(state)
        later = self.module(observation, _mapped(lambda _: next(remaining), self._structure))
        choices = zip(_tensors_of(first), _tensors_of(later), strict=True)
        return tuple(torch.where(episode_start.reshape(-1, *[1] * (new.ndim - 1)), new, old) for new, old in choices)


def _mapped(function: Callable[[Any], Any], state: Any) -> Any:
    """A state of nested tuples, lists, dicts and pairs, with `function` applied to each leaf that is not None."""
    if state is None:
        return None
    if isinstance(state, Pair):
        return state.map(function)
    if isinstance(state, dict):
        return {key: _mapped(function, state[key]) for key in sorted(state)}
    if isinstance(state, tuple | list):
        rebuild = getattr(state, "_make", type(state))  # a named tuple has `_make`
        return rebuild([_mapped(function, part) for part in state])
    return function(state)


def _tensors_of(state: Any) -> list[Any]:
    leaves: list[Any] = []
    _mapped(leaves.append, state)
    return leaves


def _onnx_model(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> Any:
    import onnxscript.optimizer

    example = tuple(inputs.values())
    any_batch = torch.export.ShapesCollection()
    for tensor in example:
        any_batch[tensor] = {0: torch.export.Dim.DYNAMIC}
    try:
        program: Any = torch.onnx.export(
            module.eval(),
            example,
            input_names=list(inputs),
            output_names=outputs,
            dynamic_shapes=any_batch.dynamic_shapes(module, example),
            opset_version=_TORCH_OPSET,
            optimize=False,
            verbose=False,
        )
    except Exception as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise ValueError(
            f"torch cannot export this network ({cause:.300}); it must work in real torch tensors alone, "
            "and not branch on their values"
        ) from error
    onnxscript.optimizer.fold_constants(program.model, onnx_shape_inference=True)
    onnxscript.optimizer.remove_unused_nodes(program.model)
    if not _adds_tiny_constant(program.model):
        program.optimize()
    return program.model_proto


def _adds_tiny_constant(model: Any) -> bool:
    """Whether it has a term such as the 1e-12 that keeps a quotient finite, which torch's optimiser would drop."""
    terms = [term.const_value for node in model.graph if node.op_type in ("Add", "Sub") for term in node.inputs]
    return any(term is not None and term.size == 1 and 0 < abs(term.numpy().item()) <= _TAKEN_FOR_0 for term in terms)


def _oldest_form(model: Any) -> Any:
    """`model` in the lowest opset to which ONNX can convert it, and the lowest IR version that has this opset."""
    import onnx

    graph = model.graph
    for part in itertools.chain([graph], graph.node, graph.input, graph.output, graph.initializer, graph.value_info):
        part.ClearField(
            "metadata_props"
        )  # which needs IR version 10, and holds stack traces with this computer's paths
    for opset in range(_LOWEST_OPSET, _TORCH_OPSET):
        try:
            converted = onnx.version_converter.convert_version(model, opset)
            onnx.checker.check_model(converted, full_check=True)
        except (RuntimeError, onnx.checker.ValidationError, onnx.shape_inference.InferenceError):
            continue
        model = converted
        break
    model.ir_version = onnx.helper.find_min_ir_version_for(model.opset_import, ignore_unknown=True)
    return model


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """Silence torch's exporter and skip the checks of distributions, and then restore the caller's choice of both."""
    validating = torch.distributions.Distribution._validate_args
    disabled_level = logging.root.manager.disable
    torch.distributions.Distribution.set_default_validate_args(False)  # its checks branch on the data
    logging.disable(max(disabled_level, logging.ERROR))
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(disabled_level)
        torch.distributions.Distribution.set_default_validate_args(validating)
