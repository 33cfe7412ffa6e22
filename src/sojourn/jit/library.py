"""Compiling, caching and loading machine code."""

import ctypes
import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from sojourn.jit import bounds, cache, runtime
from sojourn.jit.ir import Module
from sojourn.jit.translate import signature, symbol_of, translate
from sojourn.jit.values import c_type, pointer_to

Kernel = Callable[..., Any]

_LOCK = threading.RLock()
_IMPORT = re.compile(r"\nfrom sojourn\.([\w.]+) import (\([^)]*\)|.*)")


class Library:
    """Machine code for `kernels`, and for the functions already written into `module`.

    A function that the module defines under a kernel's symbol replaces that kernel: this is how a model is inlined
    into a solver. `purpose` is told to the user if compiling is needed. `optimise=False` trades speed of the code for
    speed of compiling. The code lives as long as this object.
    """

    def __init__(
        self, kernels: Sequence[Kernel] = (), module: Module | None = None, *, purpose: str = "", optimise: bool = True
    ) -> None:
        module = module or Module()
        files = sorted({kernel.__code__.co_filename for kernel in kernels})
        recipe = [
            _processor(),
            str((module.width, module.long_loops, optimise, bounds.ENABLED)),
            module.text(),
            *map(symbol_of, kernels),
        ]
        recipe += map(_source_digest, files)
        key = cache.LASTING * bool(purpose) + hashlib.sha256("\0".join(recipe).encode()).hexdigest()[:40]
        with _LOCK:
            code = cache.read(key)
            if code is None:
                if purpose:
                    print(f"sojourn: compiling {purpose} for this processor, once", file=sys.stderr)
                for kernel in kernels:
                    translate(module, kernel, frozenset(kernels))
                code = _compile(module.text(), optimise, module.long_loops)
                cache.write(key, code)
            self._engine = _loaded(code)

    def address(self, kernel: Kernel | str) -> int:
        """Where a kernel, or a function of the module, starts: the value for a Struct's `Callable` field."""
        with _LOCK:
            return int(self._engine.get_function_address(kernel if isinstance(kernel, str) else symbol_of(kernel)))

    def share(self, *kernels: Kernel) -> None:
        """Let libraries that load later call these kernels by symbol. This library must then be kept for good."""
        for kernel in kernels:
            llvm.add_symbol(symbol_of(kernel), self.address(kernel))

    def function(self, kernel: Kernel, symbol: str | None = None) -> Callable[..., Any]:
        """A kernel, or the function `symbol` with that kernel's signature, as a Python function."""
        kinds, result = signature(kernel)
        returns = None if result is type(None) else ctypes.c_uint8 if result is bool else c_type(result)
        arguments = (ctypes.c_bool if kind is bool else c_type(kind) for kind in kinds)  # Apple's Arm packs the stack
        raw = ctypes.CFUNCTYPE(returns, *arguments)(self.address(symbol or kernel))

        def call(*args: Any, _keep: Library = self) -> Any:
            pairs = zip(args, kinds, strict=True)
            answer = raw(*(arg if kind in (float, int, bool) else pointer_to(arg, kind) for arg, kind in pairs))
            return bool(answer & 1) if result is bool else answer

        return call


@functools.cache
def vector_width() -> int:
    """How many doubles fit in one of this processor's vector registers."""
    features = _features()
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@functools.cache
def _features() -> str:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _processor() -> str:
    return f"{llvmlite.__version__} {llvm.get_process_triple()} {llvm.get_host_cpu_name()} {_features()}"


@functools.cache
def _source_digest(file: str) -> str:
    """Of a file of kernels, the compiler, and all that they import from this package."""
    package, sources, waiting = os.path.dirname(os.path.dirname(__file__)), {}, [file, __file__]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = Path(path).read_bytes()
            for module, names in _IMPORT.findall(sources[path].decode()):
                base = os.path.join(package, *module.split("."))
                if os.path.isdir(base):
                    members = (
                        os.path.join(base, f"{member}.py") for member in ["__init__", *re.findall(r"\w+", names)]
                    )
                    waiting += filter(os.path.isfile, members)
                else:
                    waiting.append(base + ".py")
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


def _machine(level: int = 2) -> Any:
    features = _features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"  # what MCJIT can link
    return target.create_target_machine(llvm.get_host_cpu_name(), features, level, relocation, "jitdefault", jit=True)


@functools.lru_cache(maxsize=64)
def _loaded(code: bytes) -> Any:
    for symbol, address in (runtime.symbols(code) | (bounds.symbols() if bounds.ENABLED else {})).items():
        llvm.add_symbol(symbol, address)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compile(text: str, optimise: bool, vectorise: bool) -> bytes:
    machine = _machine(2 if optimise else 0)
    # A context keeps every constant and type that it has seen, so each module gets its own.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if optimise:
            _optimise(module, machine, vectorise)
        return bytes(machine.emit_object(module))


def _optimise(module: Any, machine: Any, vectorise: bool) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = vectorise
    builder = llvm.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.run(module, builder)
    # llvmlite never frees a pass manager: the `_dispose` of its first base class, which does nothing, hides this one.
    llvm.newpassmanagers.NewPassManager._dispose(passes)
    passes.detach()
