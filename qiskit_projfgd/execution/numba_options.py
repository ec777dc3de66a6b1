"""The one private name of Numba that the kernels rest on."""

from functools import cache


@cache
def uncounted() -> dict[str, bool]:
    """The compile option that turns reference counting off.

    Raises:
        ImportError: If this Numba lacks it.
    """
    import numba
    from numba.core.cpu import CPUTargetOptions

    if not hasattr(CPUTargetOptions, "_nrt"):
        raise ImportError(
            f"qiskit-projfgd needs the compile option '_nrt', which numba {numba.__version__} "
            "lacks. Upgrade qiskit-projfgd, or install a numba within its requirements."
        )
    return {"_nrt": False}
