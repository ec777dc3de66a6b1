"""An eight-lane vector type for Numba kernels.

Butterflies on the lowest qubits mix neighbouring entries, which LLVM does not vectorise on its
own. These intrinsics emit generic vector instructions, and LLVM lowers them to whatever the
processor has (AVX2, AVX-512, NEON). Nothing is bounds-checked.
"""

import math
import operator
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from ..checks import TomographyWarning
from .layout import LANES

Values = Sequence[ir.Value]
# What an intrinsic returns: its signature, and the function that emits it.
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]

_INDEX = ir.IntType(32)
# Lets a multiplication and an addition fuse, and allows no other reordering.
_FUSE = ("contract",)

# The option that turns reference counting off is a private name of Numba, as is a kernel's cache.
if not hasattr(CPUTargetOptions, "_nrt"):
    raise ImportError(
        f"qiskit-projfgd needs the compile option '_nrt', which numba {numba.__version__} "
        "lacks. Upgrade qiskit-projfgd, or install a numba within its requirements."
    )
_UNCOUNTED = {"_nrt": False}
_OPTIONS = {"error_model": "numpy", **_UNCOUNTED}

# For what only kernels call. It needs no wrapper for Python, which takes as long to compile.
helper = register_jitable(no_cfunc_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that allocates nothing, to run without the GIL.

    Reference counting is off, because threads would contend for the counts of shared arrays.
    """
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    # This fails if neither the install folder nor the user's cache folder is writable.
    with suppress(RuntimeError):
        dispatcher._cache = _MendingCache(function)
    return dispatcher


class _MendingCache(FunctionCache):
    """Numba's own cache fails on every run once a file of it has been cut short."""

    def load_overload(self, signature: Signature, context: Context) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # Unpickling damaged bytes can raise almost anything.
            self.flush()
            warnings.warn(
                f"Numba's cache in {self.cache_path} is damaged ({error!r:.80}), so the kernels "
                "are compiled again. If this recurs, delete that folder or set NUMBA_CACHE_DIR.",
                TomographyWarning,
                stacklevel=2,
            )
            return None


class Vector(types.Type):
    """The type of `LANES` numbers in a register."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _address(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
    array_type = signature.args[0]
    data = context.make_array(array_type)(context, builder, args[0]).data
    vector_type = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [args[1]]), vector_type.as_pointer())


def _shuffle(builder: Builder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


@intrinsic
def load(_: object, array: types.Array, offset: types.Type) -> Intrinsic:
    """Eight entries of a contiguous array, from a flat offset."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=4)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: object, array: types.Array, offset: types.Type, vector: Vector) -> Intrinsic:
    """Write a vector to an array, from this offset on."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, Vector(array.dtype)), emit


@intrinsic
def splat(_: object, like: types.Array, value: types.Type) -> Intrinsic:
    """``value`` in every lane, at the precision of the array ``like``."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        return _shuffle(builder, builder.insert_element(empty, args[1], _INDEX(0)), [0] * LANES)

    return Vector(like.dtype)(like, like.dtype), emit


@intrinsic(prefer_literal=True)
def swap(_: object, vector: Vector, bit: types.Type) -> Intrinsic:
    """Exchange each lane with the one whose index differs in the constant ``bit``."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        return _shuffle(builder, args[0], [lane ^ bit.literal_value for lane in range(LANES)])

    return vector(vector, bit), emit


@intrinsic(prefer_literal=True)
def blend(_: object, low: Vector, high: Vector, bit: types.Type) -> Intrinsic:
    """``high`` in the lanes whose index has the constant ``bit``, and ``low`` in the others."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        order = [lane + LANES * bool(lane & bit.literal_value) for lane in range(LANES)]
        mask = ir.Constant(ir.VectorType(_INDEX, LANES), order)
        return builder.shuffle_vector(args[0], args[1], mask)

    return low(low, high, bit), emit


@intrinsic
def maximum(_: object, left: Vector, right: Vector) -> Intrinsic:
    """The larger of the two in each lane."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, right), emit


@intrinsic
def total(_: object, vector: Vector) -> Intrinsic:
    """The sum of a vector's lanes, in double precision."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        lanes = args[0]
        for bit in (4, 2, 1):
            lanes = builder.fadd(lanes, _shuffle(builder, lanes, [i ^ bit for i in range(LANES)]))
        first = builder.extract_element(lanes, _INDEX(0))
        return context.cast(builder, first, vector.dtype, types.float64)

    return types.float64(vector), emit


@intrinsic
def popcount(_: object, value: types.Type) -> Intrinsic:
    """The number of bits that are set."""

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


@intrinsic
def log(_: object, vector: Vector) -> Intrinsic:
    """The natural logarithm of positive lanes. Zero gives a finite negative number."""
    width = vector.dtype.bitwidth
    mantissa_bits, terms = {32: (23, 5), 64: (52, 11)}[width]
    root_half = int(np.array(math.sqrt(0.5), f"float{width}").view(f"int{width}"))

    def emit(context: Context, builder: Builder, signature: Signature, args: Values) -> ir.Value:
        reals, integers = args[0].type, ir.VectorType(ir.IntType(width), LANES)

        def real(value: float) -> ir.Value:
            return ir.Constant(reals, [value] * LANES)

        # Write x = m 2^e with m near 1. Then log m = 2 atanh(z) for a small z = (m - 1)/(m + 1).
        bits = builder.bitcast(args[0], integers)
        shift = ir.Constant(integers, [mantissa_bits] * LANES)
        exponent = builder.ashr(
            builder.sub(bits, ir.Constant(integers, [root_half] * LANES)), shift
        )
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), reals)
        z = builder.fdiv(builder.fsub(mantissa, real(1.0)), builder.fadd(mantissa, real(1.0)))
        square = builder.fmul(z, z)
        series = real(2 / (2 * terms - 1))
        for power in range(2 * terms - 3, 0, -2):
            scaled = builder.fmul(series, square, flags=_FUSE)
            series = builder.fadd(scaled, real(2 / power), flags=_FUSE)
        if width == 64:
            exponent = builder.trunc(exponent, ir.VectorType(cgutils.int32_t, LANES))
        whole = builder.fmul(builder.sitofp(exponent, reals), real(math.log(2)), flags=_FUSE)
        return builder.fadd(builder.fmul(z, series, flags=_FUSE), whole, flags=_FUSE)

    return vector(vector), emit


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: object, left: Vector, right: Vector) -> Intrinsic:
        def emit(
            context: Context, builder: Builder, signature: Signature, args: Values
        ) -> ir.Value:
            return getattr(builder, instruction)(*args, flags=_FUSE)

        return left(left, right), emit

    def resolve(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        if isinstance(left, Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(symbol, jit_options=_UNCOUNTED)(resolve)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
