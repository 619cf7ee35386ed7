"""The processor's vector registers, as values of compiled code.

They have the operators of numbers, lane by lane, and a plain number beside them takes
their precision.  So one formula serves both precisions.  The compiler by itself would
widen all to double, and would vectorize only an innermost loop.
"""
import operator
from collections.abc import Callable, Sequence
from functools import partial

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.datamodel import DataModelManager
from numba.core.imputils import lower_builtin
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

BYTES = 64 if '+avx512f' in get_host_cpu_features() else 32  # of a register
WIDE = 4  # registers, which keep the processor busy through a long formula
Typed = tuple[Signature, object]  # what Numba needs of an instruction


class Lanes(types.Type):
    """Some registers that are full of numbers of one type."""

    def __init__(self, number: types.Float, registers: int = 1):
        self.number, self.count = number, registers * 8 * BYTES // number.bitwidth
        super().__init__(f'Lanes({self.count} x {number})')


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    """Tells Numba which of LLVM's types that is."""

    def __init__(self, manager: DataModelManager, lanes: Lanes):
        number = manager.lookup(lanes.number).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.count))


def instruction(result: types.Type, arguments: Sequence[types.Type],
                build: Callable[..., ir.Value | None]) -> Typed:
    """The function gets LLVM's builder and the arguments, of which a row is its
    address."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 values: list[ir.Value]) -> ir.Value:
        value = build(builder, *(
            ctx.make_array(kind)(ctx, builder, value).data
            if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, values, strict=True)))
        return ctx.get_dummy_value() if result is types.none else value
    return result(*arguments), generate


def of_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value,
            **flags: object) -> ir.Value:
    """A call of one of its own functions."""
    return builder.call(cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(result, [value.type for value in values]),
        f'llvm.{name}'), values, **flags)


def suffix(lanes: Lanes) -> str:
    """Of the names of those functions."""
    return f'v{lanes.count}f{lanes.number.bitwidth}'


def _in_all(builder: ir.IRBuilder, number: ir.Value, count: int) -> ir.Value:
    empty = ir.VectorType(number.type, count)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, number, cgutils.int32_t(0)), empty,
        ir.VectorType(cgutils.int32_t, count)(None))


def _place(builder: ir.IRBuilder, data: ir.Value, index: ir.Value,
           pointer: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(data, [index]), pointer)


def _loading(row: types.Array, start: types.Integer, registers: int) -> Typed:
    lanes = Lanes(row.dtype, registers)

    def build(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
        pointer = ir.VectorType(data.type.pointee, lanes.count).as_pointer()
        return builder.load(_place(builder, data, index, pointer), align=1)
    return instruction(lanes, (row, start), build)


@intrinsic
def load(context: object, row: types.Array, start: types.Integer) -> Typed:
    """One register, from a contiguous row."""
    return _loading(row, start, 1)


@intrinsic
def load_wide(context: object, row: types.Array, start: types.Integer) -> Typed:
    """The same for a long formula."""
    return _loading(row, start, WIDE)


@intrinsic
def store(context: object, row: types.Array, start: types.Integer,
          value: Lanes) -> Typed:
    """Into a contiguous row."""
    return instruction(
        types.none, (row, start, value), lambda builder, data, index, x: builder.store(
            x, _place(builder, data, index, x.type.as_pointer()), align=1))


@intrinsic
def prefetch(context: object, row: types.Array, start: types.Integer) -> Typed:
    """Have the cache fetch that place, which may lie beyond the row."""
    to_read, second_level, as_data = map(cgutils.int32_t, (0, 2, 1))
    return instruction(types.none, (row, start), lambda builder, data, index: of_llvm(
        builder, 'prefetch.p0', ir.VoidType(),
        _place(builder, data, index, cgutils.voidptr_t),
        to_read, second_level, as_data))


@intrinsic
def spread(context: object, number: types.Float) -> Typed:
    """One number, in all lanes of a register."""
    lanes = Lanes(number)
    return instruction(lanes, (number,), partial(_in_all, count=lanes.count))


@intrinsic
def total(context: object, value: Lanes) -> Typed:
    """The sum of the lanes."""
    return instruction(value.number, (value,), lambda builder, x: of_llvm(
        builder, f'vector.reduce.fadd.{suffix(value)}', x.type.element,
        x.type.element(-0.0), x, fastmath=['reassoc']))


def _define(function: Callable[..., object], build: Callable[..., ir.Value]) -> None:
    """For two sets of lanes, or for one and a number."""
    @infer_global(function)
    class Typing(AbstractTemplate):
        """The result is like the lanes."""

        def generic(self, kinds: Sequence[types.Type], _: object) -> Signature | None:
            lanes = next((kind for kind in kinds if isinstance(kind, Lanes)), None)
            return lanes and lanes(*kinds)

    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 values: list[ir.Value]) -> ir.Value:
        lanes = signature.return_type
        return build(builder, *(
            value if kind == lanes else _in_all(
                builder, ctx.cast(builder, value, kind, lanes.number), lanes.count)
            for kind, value in zip(signature.args, values, strict=True)))

    for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(function, *kinds)(generate)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(max, lambda b, x, y: b.select(b.fcmp_ordered('>', x, y), x, y))
