"""The processor's vector registers, as values of compiled code.

The compiler vectorizes only an innermost loop.  A product of matrices must keep many
sums in registers while that loop runs over something else, so it names them itself.
Each function is one instruction, on rows of real numbers of either precision.
"""
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

BYTES = 64 if '+avx512f' in get_host_cpu_features() else 32  # of a register
Typed = tuple[Signature, object]  # what Numba needs of an instruction


class Lanes(types.Type):
    """A register that is full of numbers of one type."""

    def __init__(self, number: types.Float):
        self.number, self.count = number, 8 * BYTES // number.bitwidth
        super().__init__(f'Lanes({number})')


@register_model(Lanes)
class _InRegister(models.PrimitiveModel):
    """Tells Numba which of LLVM's types that is."""

    def __init__(self, manager: DataModelManager, lanes: Lanes):
        number = manager.lookup(lanes.number).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.count))


def _address(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
             args: list[ir.Value]) -> ir.Value:
    """Of the place that the first two arguments name, which are a row and an index."""
    row = ctx.make_array(signature.args[0])(ctx, builder, args[0])
    lanes = ctx.get_value_type(Lanes(signature.args[0].dtype))
    return builder.bitcast(builder.gep(row.data, [args[1]]), lanes.as_pointer())


@intrinsic
def load(context: object, row: types.Array, start: types.Integer) -> Typed:
    """From a contiguous row."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        return builder.load(_address(ctx, builder, signature, args), align=1)
    return Lanes(row.dtype)(row, start), generate


@intrinsic
def store(context: object, row: types.Array, start: types.Integer,
          value: Lanes) -> Typed:
    """Into a contiguous row."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        builder.store(args[2], _address(ctx, builder, signature, args), align=1)
        return ctx.get_dummy_value()
    return types.none(row, start, value), generate


@intrinsic
def prefetch(context: object, row: types.Array, start: types.Integer) -> Typed:
    """Have the cache fetch that place, which may lie beyond the row."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        place = builder.bitcast(_address(ctx, builder, signature, args),
                                cgutils.voidptr_t)
        fetch = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(
                ir.VoidType(), [cgutils.voidptr_t, *3 * [cgutils.int32_t]]),
            'llvm.prefetch.p0')
        to_read, second_level, as_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(fetch, [place, to_read, second_level, as_data])
        return ctx.get_dummy_value()
    return types.none(row, start), generate


@intrinsic
def spread(context: object, number: types.Float) -> Typed:
    """One number in all lanes."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        empty = ctx.get_value_type(signature.return_type)(ir.Undefined)
        first = builder.insert_element(empty, args[0], cgutils.int32_t(0))
        return builder.shuffle_vector(
            first, empty, ir.VectorType(cgutils.int32_t, empty.type.count)(None))
    return Lanes(number)(number), generate


@intrinsic
def plus_product(context: object, start: Lanes, a: Lanes, b: Lanes) -> Typed:
    """start + a b, lane by lane."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        product = builder.fmul(args[1], args[2], flags=['contract'])
        return builder.fadd(args[0], product, flags=['contract'])
    return start(start, a, b), generate


@intrinsic
def total(context: object, value: Lanes) -> Typed:
    """The sum of the lanes."""
    def generate(ctx: BaseContext, builder: ir.IRBuilder, signature: Signature,
                 args: list[ir.Value]) -> ir.Value:
        number = args[0].type.element
        add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(number, [number, args[0].type]),
            f'llvm.vector.reduce.fadd.v{value.count}f{value.number.bitwidth}')
        return builder.call(add, [number(-0.0), args[0]], fastmath=['reassoc'])
    return value.number(value), generate
