"""Sixteen float32 numbers that compiled code treats as one, with the processor's vector instructions.

Numba does not vectorise across waves by itself. Each function here means what its NumPy body says, and is given a
compiled form below; so are + - * and /. LLVM splits the vectors to fit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

LANES = 16
Lanes = NDArray[np.float32]
Rows = NDArray[np.float32]  # contiguous, and LANES wide


def get(rows: Rows, index: int) -> Lanes:
    return np.array(rows[index])


def put(rows: Rows, index: int, lanes: Lanes) -> None:
    rows[index] = lanes


def each(number: float) -> Lanes:
    return np.full(LANES, number, np.float32)


def if_above(one: Lanes, other: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(one > other, then, otherwise)


def larger(one: Lanes, other: Lanes) -> Lanes:
    return np.where(one > other, one, other)


class _LanesType(types.Type):
    pass


_TYPE, _ROWS, _VECTOR = _LanesType("Lanes"), types.float32[:, ::1], ir.VectorType(ir.FloatType(), LANES)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Callable[..., Any], result: Any, given: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """`emit` takes Numba's context, LLVM's builder and the arguments."""
    cases = {"cases": [signature(result, *given)]}
    infer_global(function)(type(f"Lanes_{function.__name__}", (ConcreteTemplate,), cases))
    lower_builtin(function, *given)(lambda context, builder, _, values: emit(context, builder, *values))


def _row(context: Any, builder: Any, rows: Any, index: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index], source_etype=_VECTOR)


def _get(context: Any, builder: Any, rows: Any, index: Any) -> Any:
    return builder.load(_row(context, builder, rows, index), align=4, typ=_VECTOR)


def _put(context: Any, builder: Any, rows: Any, index: Any, lanes: Any) -> Any:
    builder.store(lanes, _row(context, builder, rows, index), align=4)
    return context.get_dummy_value()


def _each(_: Any, builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _if_above(_: Any, builder: Any, one: Any, other: Any, *choices: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), *(choices or (one, other)))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda _, builder, one, other: getattr(builder, instruction)(one, other)


_define(get, _TYPE, (_ROWS, types.intp), _get)
_define(put, types.none, (_ROWS, types.intp, _TYPE), _put)
_define(each, _TYPE, (types.float32,), _each)
_define(if_above, _TYPE, (_TYPE,) * 4, _if_above)
_define(larger, _TYPE, (_TYPE,) * 2, _if_above)
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _TYPE, (_TYPE,) * 2, _arithmetic(_instruction))
