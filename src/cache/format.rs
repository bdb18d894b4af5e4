//! How the compiler's results are encoded in a cache. Types with private fields have their codecs beside them.

use crate::compile::{Compiled, ProfileInfo, Unit};
use crate::diagnostics::{Explanation, Fallback, Label, Spot, Warning};
use crate::ir::{AccessKind, Block, CatchClause, Value};
use crate::profile::{Kind, Seen, Site};
use crate::specialize::{Dependency, Log};
use crate::util::codec::{codec, codec_for_enum, codec_for_struct};
use crate::wasm::{Added, Body, Code, Helper, Signature, Span, Symbol};
use wasm_encoder::Encode;
use wasmparser::{FuncType, ValType};

codec!(ValType, |this, out| crate::wasm::encoded(*this).encode(out), |reader| reader.read().ok()?);
codec!(FuncType, |this, out| (this.params().to_vec(), this.results().to_vec()).put(out), |reader| {
    FuncType::new(Vec::<ValType>::take(reader)?, Vec::<ValType>::take(reader)?)
});
codec!(Helper, |this, out| out.push(*this as u8), |reader| *Helper::ALL.get(usize::from(reader.read_u8().ok()?))?);
codec_for_enum!(Signature { 0 Declared(index), 1 New(ty) });
codec_for_enum!(Added { 0 Specialized(slot), 1 Helper(helper) });
codec_for_enum!(Symbol {
    0 Function(index), 1 Shared(digest), 2 BlockType(ty), 3 Hint(taken), 4 TemplateCall(call, tail), 5 Hole(number, ty),
    6 Added(added), 7 Displace(hole), 8 Offset(hole, offset), 9 Global(number),
});
codec_for_struct!(Code { bytes, symbols });
codec_for_struct!(Span { bytes, symbols });
codec_for_struct!(Body { signature, code });

codec!(Block, |this, out| this.as_u32().put(out), |reader| Block::from_u32(u32::take(reader)?));
codec!(Value, |this, out| this.as_u32().put(out), |reader| Value::from_u32(u32::take(reader)?));
codec!(AccessKind, |this, out| out.push(this.opcode(false)), |reader| AccessKind::decode(reader.read_u8().ok()?)?.0);
codec_for_struct!(CatchClause { tag, with_reference });
codec_for_enum!(Kind { 0 Entry, 1 Branch, 2 Switch, 3 Call, 4 Value, 5 Bytecode, 6 Nested });
codec_for_struct!(Site { position, offset, kind });
codec_for_struct!(Seen { values, others });

codec_for_struct!(Spot { function, offset });
codec_for_struct!(Label { text, bytecode, spot; location: Default::default() });
codec_for_struct!(Explanation { labels, help });
codec_for_struct!(Warning { reason, place, explanation });
codec_for_struct!(Fallback { warning, fatal });

codec_for_enum!(Dependency {
    0 Function(index), 1 TableEntry(table, index), 2 Memory(start, len), 3 Effects(function), 4 Callee(slot),
    5 Recursion(slot),
});
codec_for_struct!(ProfileInfo { is_guided, bytecodes; sites: Vec::new(), buffer: None });
codec_for_struct!(Compiled { body, shared, loop_depth, profiling; is_baseline: false, listing: None });
codec_for_struct!(Log { warnings, notes, dependencies, used_heuristics });
codec_for_struct!(Unit { result, log, steps });
