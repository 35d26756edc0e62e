"""Puts the arrays of Numba's code in this thread's arena (cpp/model/arena.hpp).

They never leave the thread, so their counts of references need not be atomic either.
"""

from __future__ import annotations

import re
from typing import Any

from llvmlite import binding as llvm

from rarefit import _core

_LISTS, _GROW, _POWERS = _core.arena
llvm.add_symbol("arena.lists", _LISTS)
llvm.add_symbol("arena.grow", _GROW)

_CALL = re.compile(r"(\bcall [^@\n]*@)NRT_(incref|decref|MemInfo_alloc_aligned)\(")
_DECLARED = """
declare i8* @arena.MemInfo_alloc_aligned(i64, i32)
declare void @arena.incref(i8*)
declare void @arena.decref(i8*)
"""
# A block's words: 0 counts references, 4 is the size, 5 the allocator, 6 the next, 7 its list.
_DEFINED = f"""
declare i64* @arena.lists() nounwind readnone willreturn speculatable
declare i64 @arena.grow(i64) nounwind cold
declare i64 @llvm.ctlz.i64(i64, i1)
declare i8* @NRT_MemInfo_alloc_aligned(i64, i32)
declare void @NRT_MemInfo_call_dtor(i8*)

define i8* @arena.MemInfo_alloc_aligned(i64 %size, i32 %alignment) alwaysinline {{
  %least = or i64 %size, 63
  %zeros = call i64 @llvm.ctlz.i64(i64 %least, i1 true)
  %power = sub i64 64, %zeros
  %fits = icmp ult i64 %power, {_POWERS}
  br i1 %fits, label %look, label %large
large:
  %numbas = call i8* @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment)
  ret i8* %numbas
look:
  %lists = call i64* @arena.lists()
  %list = getelementptr i64, i64* %lists, i64 %power
  %first = load i64, i64* %list
  %empty = icmp eq i64 %first, 0
  br i1 %empty, label %grow, label %take
grow:
  %new = call i64 @arena.grow(i64 %power)
  %failed = icmp eq i64 %new, 0
  br i1 %failed, label %large, label %take
take:
  %address = phi i64 [%first, %look], [%new, %grow]
  %block = inttoptr i64 %address to i64*
  %link = getelementptr i64, i64* %block, i64 6
  %next = load i64, i64* %link
  store i64 %next, i64* %list
  store i64 1, i64* %block
  %bytes = getelementptr i64, i64* %block, i64 4
  store i64 %size, i64* %bytes
  %result = bitcast i64* %block to i8*
  ret i8* %result
}}

define void @arena.incref(i8* %given) alwaysinline {{
  %none = icmp eq i8* %given, null
  br i1 %none, label %done, label %count
count:
  %block = bitcast i8* %given to i64*
  %before = load i64, i64* %block
  %after = add i64 %before, 1
  store i64 %after, i64* %block
  br label %done
done:
  ret void
}}

define void @arena.decref(i8* %given) alwaysinline {{
  %none = icmp eq i8* %given, null
  br i1 %none, label %done, label %count
count:
  %block = bitcast i8* %given to i64*
  %before = load i64, i64* %block
  %after = sub i64 %before, 1
  store i64 %after, i64* %block
  %unused = icmp eq i64 %after, 0
  br i1 %unused, label %free, label %done
free:
  %field = getelementptr i64, i64* %block, i64 5
  %allocator = load i64, i64* %field
  %ours = icmp ne i64 %allocator, 0
  br i1 %ours, label %keep, label %numbas
numbas:
  call void @NRT_MemInfo_call_dtor(i8* %given)
  br label %done
keep:
  %home = getelementptr i64, i64* %block, i64 7
  %place = load i64, i64* %home
  %list = inttoptr i64 %place to i64*
  %first = load i64, i64* %list
  %link = getelementptr i64, i64* %block, i64 6
  store i64 %first, i64* %link
  %address = ptrtoint i64* %block to i64
  store i64 %address, i64* %list
  br label %done
done:
  ret void
}}
"""


def use_arena(library: Any) -> None:
    """For Numba's code library, before it is finished. It acts once all its parts are linked."""
    optimise = library._optimize_final_module

    def optimise_in_arena() -> None:
        del library._optimize_final_module
        optimise()  # first, since Numba drops needless counting only under its own names
        before = library._final_module
        if "@NRT_MemInfo_alloc_aligned(" not in (text := str(before)):
            return
        module = llvm.parse_assembly(_CALL.sub(r"\1arena.\2(", text) + _DECLARED)
        module.name = before.name
        header = f'target datalayout = "{module.data_layout}"\ntarget triple = "{module.triple}"'
        module.link_in(llvm.parse_assembly(header + _DEFINED))
        for function in module.functions:  # or the loader would share them with other code
            shared = function.linkage == llvm.Linkage.linkonce_odr
            if not function.is_declaration and (shared or function.name.startswith("arena.")):
                function.linkage = llvm.Linkage.internal
        library._final_module = module
        optimise()

    library._optimize_final_module = optimise_in_arena
