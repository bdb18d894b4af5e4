//! Finds the global that the C ABI uses as the pointer of its shadow stack.
//!
//! Memory below that pointer is dead and its exact value means nothing, which is true of no other global. One function
//! that lowers a global and restores it proves nothing, since a depth counter looks the same.

use super::{Module, Source};
use wasmparser::{ExternalKind, Operator, ValType};

/// What linkers call it.
const NAME: &str = "__stack_pointer";
/// The alignment of stack frames in the C ABI.
pub const FRAME_ALIGNMENT: i32 = 16;
/// In a stripped module, global 0 is taken as the stack pointer if at least this many functions allocate a frame from
/// it. Any program that links the C library has more. Missing the stack pointer only costs a few instructions per call.
const MIN_FUNCTIONS_WITH_FRAMES: usize = 8;

/// Looks for the global called `NAME` in the imports, the exports and the name section. In a stripped module it is
/// global 0, if enough functions use that like a stack pointer.
pub fn find(module: &Module) -> Option<u32> {
    let exports = module.exports.iter().filter(|export| export.kind == ExternalKind::Global);
    let mut names = module.global_names.iter().copied().chain(exports.map(|export| (export.index, export.name)));
    let fits = |global: u32| {
        module.globals.get(global as usize).is_some_and(|it| it.ty.mutable && it.ty.content_type == ValType::I32)
    };
    if let Some((global, _)) = names.clone().find(|&(_, name)| name == NAME) {
        return Some(global).filter(|&global| fits(global));
    }
    let is_anonymous = fits(0) && module.global(0).source == Source::Defined && names.all(|(global, _)| global != 0);
    // Short functions come first, since they take less time to search.
    let is_short = |function: &u32| module.code(*function).is_some_and(|code| code.len() < 1000);
    let functions =
        module.defined_functions().filter(is_short).chain(module.defined_functions().filter(|it| !is_short(it)));
    let mut with_frames = functions.filter(|&function| keeps_frame_under_global_0(module, function));
    (is_anonymous && with_frames.nth(MIN_FUNCTIONS_WITH_FRAMES - 1).is_some()).then_some(0)
}

/// Whether a function has a C compiler's prologue and epilogue, and loads through the frame pointer in between.
fn keeps_frame_under_global_0(module: &Module, function: u32) -> bool {
    use Operator::*;
    let Ok(reader) = module.body(function).get_operators_reader() else { return false };
    let code: Vec<Operator> = reader.into_iter().map_while(Result::ok).collect();
    let frame = code.windows(4).find_map(|prologue| match *prologue {
        [GlobalGet { global_index: 0 }, I32Const { value: size }, I32Sub, LocalTee { local_index }] => {
            (size > 0 && size % FRAME_ALIGNMENT == 0).then_some((local_index, size))
        }
        _ => None,
    });
    let Some((pointer, size)) = frame else { return false };
    let (frame, restore) = (LocalGet { local_index: pointer }, GlobalSet { global_index: 0 });
    let epilogue = [frame.clone(), I32Const { value: size }, I32Add, restore];
    code.windows(2).any(|pair| pair[0] == frame && matches!(pair[1], I32Load { .. } | I64Load { .. }))
        && code.windows(4).any(|window| window == epilogue)
}
