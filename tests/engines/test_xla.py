"""The fused engine reads XLA's structs by place, so a new jaxlib must not have moved a field."""

import shutil
import subprocess

import jax
import pytest

from dyndemand.engines.fused import xla

WORDS = {
    "CallFrame, extension_start": xla._FRAME_EXTENSION,
    "CallFrame, api": xla._FRAME_API,
    "CallFrame, ctx": xla._FRAME_CONTEXT,
    "CallFrame, args.size": xla._FRAME_ARGUMENTS,
    "CallFrame, args.args": xla._FRAME_ARGUMENTS + 2,
    "CallFrame, rets.size": xla._FRAME_RESULTS,
    "CallFrame, rets.rets": xla._FRAME_RESULTS + 2,
    "CallFrame, future": xla._FRAME_FUTURE,
    "Api, XLA_FFI_Error_Destroy": xla._API_DESTROY_ERROR,
    "Api, XLA_FFI_ThreadPool_Schedule": xla._API_SCHEDULE,
    "Api, XLA_FFI_Future_Create": xla._API_CREATE_FUTURE,
    "Api, XLA_FFI_Future_SetAvailable": xla._API_COMPLETE_FUTURE,
    "Metadata_Extension, extension_base.type": xla._EXTENSION_TYPE,
    "Metadata_Extension, metadata": xla._EXTENSION_METADATA,
    "Metadata, api_version.major_version": xla._METADATA_VERSION,
    "Buffer, data": xla._BUFFER_DATA,
    "Buffer, rank": xla._BUFFER_RANK,
    "Buffer, dims": xla._BUFFER_SHAPE,
    "ThreadPool_Schedule_Args, ctx": 2,
    "ThreadPool_Schedule_Args, task": 3,
    "ThreadPool_Schedule_Args, data": 4,
    "Future_Create_Args, future": 2,
    "Future_SetAvailable_Args, future": 2,
    "Error_Destroy_Args, error": 2,
}


@pytest.mark.skipif(shutil.which("c++") is None, reason="needs a C++ compiler")
def test_each_field_lies_where_the_installed_header_puts_it():
    claims = [f"offsetof(XLA_FFI_{field}) == 8 * {word}" for field, word in WORDS.items()]
    claims += [f"XLA_FFI_Extension_Metadata == {xla._ASKS_FOR_METADATA}"]
    claims += [f"XLA_FFI_API_MAJOR == {xla._API_VERSION[0]}"]
    source = '#include "xla/ffi/api/c_api.h"\n'
    source += "".join(f'static_assert({claim}, "{claim}");\n' for claim in claims)
    check = ["c++", "-std=c++17", "-fsyntax-only", f"-I{jax.ffi.include_dir()}", "-xc++", "-"]
    done = subprocess.run(check, input=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
